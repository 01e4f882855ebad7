import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The folders of lib/, top first. A folder imports from its own layer and from those below. */
const LAYERS = [
  { folders: ['inspector', 'otel', 'testing'], nest: true },
  { folders: ['postgres'], nest: false, isDatabase: true },
  { folders: ['follow'], nest: false },
  { folders: ['decorators', 'http'], nest: true },
  { folders: ['module'], nest: true },
  { folders: ['stores'], nest: false },
  { folders: ['core'], nest: false },
  { folders: ['keys', 'values', 'expiring-map', 'patching'], nest: false },
  { folders: ['time'], nest: false },
  { folders: ['util'], nest: false },
];

const layerRules = LAYERS.map(({ folders, nest, isDatabase }, depth) => {
  const above = LAYERS.slice(0, depth).flatMap((layer) => layer.folders);
  const patterns = [
    { regex: '^nestjs-cached(/|$)', message: 'Inside lib/, import by relative path.' },
    ...above.map((folder) => ({
      // Inside core/, `../follow/` is core/follow/.
      regex: `^(\\.\\./){${folder === 'follow' && folders.includes('core') ? 2 : 1},}${folder}/`,
      message: `Imports point down the layers, and lib/${folder} is above this one.`,
    })),
    ...(nest ? [] : [{ regex: '^@nestjs/', message: 'This layer knows nothing of Nest.' }]),
    ...(isDatabase
      ? [{ regex: '/(core|module|stores)/', message: 'Only lib/follow talks to the core.' }]
      : []),
  ];
  return {
    files: folders.map((folder) => `lib/${folder}/**`),
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
});

export default defineConfig(
  globalIgnores(['**/dist/', '**/.cache/', 'coverage/', '**/*.generated.ts']),
  js.configs.recommended,
  tseslint.configs.strict,
  {
    languageOptions: { globals: globals.node },
    linterOptions: { reportUnusedDisableDirectives: 'error' },
    rules: {
      eqeqeq: ['error', 'smart'],
      // Nest's modules are empty classes, or classes of static methods.
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: ['lib/**/*.ts', 'sample-app/**/*.ts'],
    extends: [tseslint.configs.strictTypeCheckedOnly],
    languageOptions: {
      parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-unnecessary-condition': [
        'error',
        { allowConstantLoopConditions: 'only-allowed-literals' },
      ],
      // A caller gets the very value that the method threw, whatever its type.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  layerRules,
  {
    files: ['lib/**/index.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        { selector: 'ExportAllDeclaration', message: 'An export is a promise: name each one.' },
      ],
    },
  },
  {
    files: ['lib/inspector/page/**'],
    languageOptions: { globals: globals.browser },
  },
  {
    // An application in CommonJS, with no compiler for decorators.
    files: ['scripts/check-package/bundled/*.cjs'],
    rules: {
      '@typescript-eslint/no-extraneous-class': 'off',
      '@typescript-eslint/no-require-imports': 'off',
    },
  },
  {
    // Tests need classes that are empty or all static, and know which values are present.
    files: ['test/**'],
    rules: {
      '@typescript-eslint/no-extraneous-class': 'off',
      '@typescript-eslint/no-non-null-assertion': 'off',
    },
  },
);
