require('reflect-metadata');
const { NestFactory } = require('@nestjs/core');
const { postgres } = require('nestjs-cached/postgres');
const report = require('./report.cjs');

void report({ NestFactory, cached: require('nestjs-cached'), postgres, pg: require('pg') });
