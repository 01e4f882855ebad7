export { CacheTelemetryModule, type CacheTelemetryOptions } from './telemetry.module.js';
