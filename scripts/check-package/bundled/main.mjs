import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import * as cached from 'nestjs-cached';
import { postgres } from 'nestjs-cached/postgres';
import pg from 'pg';
import report from './report.cjs';

void report({ NestFactory, cached, postgres, pg });
