// Bundles the compiled app with all of its dependencies, as for a serverless function.
import { promisify } from 'node:util';
import webpack from 'webpack';

const NEST_OPTIONAL = /^(@nestjs\/(microservices|websockets)|class-transformer|class-validator)/;

const stats = await promisify(webpack)({
  mode: 'none',
  target: 'node',
  entry: './dist/main.js',
  output: { path: process.argv[2] },
  plugins: [new webpack.IgnorePlugin({ resourceRegExp: NEST_OPTIONAL, contextRegExp: /@nestjs/ })],
});

if (stats.hasErrors()) throw new Error(stats.toString('errors-only'));
