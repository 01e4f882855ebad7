import { Logger, ValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

const app = await NestFactory.create(AppModule);
app.useGlobalPipes(new ValidationPipe({ transform: true, whitelist: true }));
app.enableShutdownHooks();
await app.listen(process.env.PORT || 3000, process.env.HOST || '127.0.0.1');

const url = await app.getUrl();
const logger = new Logger('CityFinder');
logger.log(`Listening on ${url}`);
logger.log(`Run this twice and watch X-Cache: curl -i "${url}/cities/nearest?lat=48.85&lng=2.35"`);
