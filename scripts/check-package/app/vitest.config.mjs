import swc from 'unplugin-swc';

export default {
  plugins: [swc.vite({ module: { type: 'es6' } })],
  test: { testTimeout: 30_000, alias: { '@jest/globals': 'vitest' } },
};
