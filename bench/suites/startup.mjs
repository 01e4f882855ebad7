import { costs } from './targets.mjs';

const rows = [
  {
    id: 'import',
    title: 'Importing the package, after Nest',
    measure: 'startup.importTime',
    unit: 'ms',
    rounds: 9,
    subjects: ['ours-import', 'ours-require', 'official-import'],
    targets: [
      costs(2, 'Time against @nestjs/cache-manager', 'ours-import', 'official-import'),
      costs(2, 'The same for the CommonJS build', 'ours-require', 'official-import'),
    ],
  },
];

export const startup = { rows, setup: {} };
