import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { CacheModule, CacheResponse, Cached } from 'nestjs-cached';
import { fileStore } from 'nestjs-cached/file';
import { basicAuthGuard, CacheInspectorModule } from 'nestjs-cached/inspector';

/** An ES2021 target compiles the private field away, and it must still keep accounts apart. */
export class Account {
  readonly #owner: string;

  constructor(owner: string) {
    this.#owner = owner;
  }

  owner(): string {
    return this.#owner;
  }
}

@Injectable()
export class ReportsService {
  runs = 0;

  @Cached({ ttl: '10m' })
  async inMemory(year: number): Promise<{ run: number; from: Date }> {
    return { run: ++this.runs, from: new Date(year, 0) };
  }

  @Cached({ ttl: '10m', store: 'disk' })
  async onDisk(year: number): Promise<{ run: number; from: Date }> {
    return { run: ++this.runs, from: new Date(year, 0) };
  }

  @Cached()
  ownerOf(account: Account): string {
    return account.owner();
  }
}

@Controller('runs')
export class RunsController {
  constructor(private readonly reports: ReportsService) {}

  @Get()
  @CacheResponse({ ttl: '10m' })
  next(): { run: number } {
    return { run: ++this.reports.runs };
  }
}

@Module({
  imports: [
    CacheModule.forRoot({ stores: { disk: fileStore({ directory: `.cache/${process.pid}` }) } }),
    CacheInspectorModule.forRoot({ guard: basicAuthGuard({ password: 'sesame' }) }),
  ],
  controllers: [RunsController],
  providers: [ReportsService],
})
export class AppModule {}
