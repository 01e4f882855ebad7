// This entry point needs its optional peer, so only the apps that install it compile this file.
export * from 'nestjs-cached/otel';
