import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { verify } from './verify.js';

// These entry points must compile and load whether or not an optional peer is installed.
export * as keyv from 'nestjs-cached/keyv';
export * as redis from 'nestjs-cached/redis';
export * as testing from 'nestjs-cached/testing';

void NestFactory.create(AppModule).then(verify);
