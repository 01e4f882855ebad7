import { describe, expect, it } from '@jest/globals';
import { defer, firstValueFrom, map, type Observable } from 'rxjs';
import { Dependencies } from '../../lib/core/dependencies.js';
import { Cached } from '../../lib/index.js';
import { useApps } from '../support/cached-app.js';
import { useMemoryAndRedis } from '../support/each-store.js';

describe.each(useMemoryAndRedis())('cascade on %s', (_name, store) => {
  const { serve } = useApps(() => ({ store: store(), cascade: true }));

  class Pages {
    version = 1;

    @Cached({ ttl: '10s' }) async row() {
      return this.version;
    }

    @Cached({ resultTags: () => 'late' }) stream(): Observable<number> {
      return defer(() => this.row());
    }

    @Cached() async awaited() {
      return firstValueFrom(this.stream());
    }

    @Cached() piped(): Observable<number> {
      return this.stream().pipe(map((version) => version));
    }

    @Cached() async failing() {
      throw new Error(`version ${await this.row()}`);
    }

    @Cached() async forgiving() {
      return this.failing().catch(String);
    }
  }

  it.each([
    ['awaits', (pages: Pages) => pages.awaited()],
    ['pipes', (pages: Pages) => firstValueFrom(pages.piped())],
  ])('follows what an Observable was built from, in a load that %s it', async (_how, read) => {
    const { service, cache } = await serve(Pages);
    await read(service);
    service.version = 2;
    await cache.of(service, 'row').invalidate();
    expect(await read(service)).toBe(2);
    service.version = 3;
    await cache.invalidateTags('late');
    await cache.of(service, 'row').refresh();
    expect(await read(service)).toBe(3);
  });

  it('stores an entry that was built from a stored Observable', async () => {
    const { service, cache } = await serve(Pages);
    await cache.of(service, 'stream').refresh();
    await service.awaited();
    expect(await cache.of(service, 'awaited').inspect()).toMatchObject({ tags: ['late'] });
  });

  it('expires no later than what a failed inner load had read', async () => {
    const { service, cache } = await serve(Pages);
    await service.forgiving();
    expect((await cache.of(service, 'forgiving').inspect())?.ttl).toBeLessThanOrEqual(10_000);
  });

  it('follows an inner method that threw before it showed its kind', async () => {
    class Lookups {
      found = false;

      @Cached() find() {
        if (!this.found) throw new Error('not found');
        return 'row';
      }

      @Cached() async findOrNull() {
        try {
          return this.find();
        } catch {
          return null;
        }
      }
    }
    const { service, cache } = await serve(Lookups);
    await service.findOrNull();
    service.found = true;
    await cache.of(service, 'find').invalidate();
    expect(await service.findOrNull()).toBe('row');
  });
});

describe('the sources of a batch', () => {
  it('take in nothing more once all of its entries have landed', () => {
    const parts = [
      Dependencies.forCall('cache', true, false),
      Dependencies.forCall('cache', true, false),
    ];
    const batch = Dependencies.combine(parts);
    const current = () => batch.run(() => Dependencies.current());
    parts[0].close();
    expect(current()).toBe(batch);
    parts[1].close();
    expect(current()).toBeUndefined();
  });
});
