import { Logger, ValidationPipe } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { host, inspector } from './inspector.js';

const app = await NestFactory.create(AppModule);
app.useGlobalPipes(
  new ValidationPipe({ transform: true, whitelist: true, stopAtFirstError: true }),
);
app.enableShutdownHooks();
await app.listen(process.env.PORT || 3000, host);

const url = await app.getUrl();
const logger = new Logger('CityFinder');
logger.log(`Listening on ${url}`);
if (inspector) logger.log(`The cache inspector is at ${url}/_cache`);
else logger.warn('The cache inspector is off: beyond loopback, it needs INSPECTOR_PASSWORD.');
logger.log(`Run this twice and watch X-Cache: curl -i "${url}/cities/nearest?lat=48.85&lng=2.35"`);
