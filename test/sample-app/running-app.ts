import { spawn } from 'node:child_process';
import { once } from 'node:events';

export const root = new URL('../..', import.meta.url);

export interface Search {
  readonly status: number;
  readonly cache: string | null;
  readonly body: { name: string; country: string }[];
}

export interface RunningApp {
  readonly origin: string;
  /** All that it has printed so far. */
  log(): string;
  nearest(query: string): Promise<Search>;
  newestIn(country: string): Promise<Search>;
  add(name: string, lat: number, lng: number, country?: string): Promise<Response>;
  stop(): Promise<void>;
}

const stops = new Set<() => Promise<void>>();

/** Starts the built sample app. If it ends before it listens, the error has what it printed. */
export async function startApp(env: NodeJS.ProcessEnv = {}): Promise<RunningApp> {
  const child = spawn(process.execPath, ['sample-app/dist/main.js'], {
    cwd: root,
    env: {
      ...process.env,
      PORT: '0',
      HOST: undefined,
      DATABASE_URL: undefined,
      REDIS_URL: undefined,
      INSPECTOR_PASSWORD: undefined,
      ...env,
    },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const closed = once(child, 'close');
  const stop = async () => {
    child.kill();
    await closed;
    stops.delete(stop);
  };
  stops.add(stop);

  let printed = '';
  const origin = await new Promise<string>((resolve, reject) => {
    closed.then(() => reject(new Error(`The sample app stopped:\n${printed}`)), reject);
    child.stderr.on('data', (chunk) => (printed += chunk));
    child.stdout.on('data', (chunk) => {
      printed += chunk;
      const address = /curl -i "(http:[^"]+)\/cities/.exec(printed);
      if (address) resolve(address[1]);
    });
  });

  async function search(path: string): Promise<Search> {
    const response = await fetch(origin + path);
    return {
      status: response.status,
      cache: response.headers.get('x-cache'),
      body: (await response.json()) as Search['body'],
    };
  }

  return {
    origin,
    log: () => printed,
    nearest: (query) => search(`/cities/nearest?${query}`),
    newestIn: (country) => search(`/cities?country=${country}`),
    add: (name, lat, lng, country = 'PT') =>
      fetch(`${origin}/cities`, {
        method: 'POST',
        body: new URLSearchParams({ name, country, lat: `${lat}`, lng: `${lng}` }),
      }),
    stop,
  };
}

/** Stops every app, also one that is still starting. */
export async function stopApps(): Promise<void> {
  await Promise.all([...stops].map((stop) => stop()));
}
