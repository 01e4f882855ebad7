/** The rows of the benchmark. Every server of a row has the same middleware and interceptors. */
export const SETUPS = {
  small: { title: '1 KB', body: '1KB', contenders: ['official', 'ours', 'ceiling'] },
  bare: { title: '50 KB', body: '50KB', contenders: ['official', 'ours', 'ceiling'] },
  observed: {
    title: '50 KB, inside an interceptor that only looks on',
    body: '50KB',
    contenders: ['official', 'ours'],
    isObserved: true,
  },
  compressed: {
    title: '50 KB, behind gzip compression',
    body: '50KB',
    contenders: ['official', 'ours', 'ceiling'],
    encoding: 'gzip',
  },
};

export const PLATFORMS = ['Express', 'Fastify'];

export const CONTENDERS = {
  official: '@nestjs/cache-manager',
  ours: 'nestjs-cached',
  ceiling: 'a handler that sends ready bytes',
};
