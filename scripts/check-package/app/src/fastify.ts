import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { AppModule } from './app.module.js';
import { verify } from './verify.js';

void NestFactory.create(AppModule, new FastifyAdapter({ forceCloseConnections: true })).then(
  verify,
);
