import commonJs from './jest.config.mjs';

const tsconfig = { module: 'esnext', moduleResolution: 'bundler' };

export default {
  ...commonJs,
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig }] },
};
