import { Controller, Get, Header, Injectable, Module, Param, Put } from '@nestjs/common';
import { CacheEvict, CacheModule, CacheResponse, Cached } from 'nestjs-cached';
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

  @Cached({ ttl: '10m', tags: (name) => `report:${name.toLowerCase()}` })
  async find(name: string): Promise<{ name: string; run: number }> {
    return { name, run: ++this.runs };
  }

  @CacheEvict({ tags: (name) => `report:${name.toLowerCase()}` })
  async rewrite(name: string): Promise<{ name: string }> {
    return { name };
  }
}

@Controller('reports')
@CacheResponse({ ttl: '10m' })
export class ReportsController {
  constructor(private readonly reports: ReportsService) {}

  @Get(':name')
  @Header('content-language', 'en')
  find(@Param('name') name: string): Promise<object> {
    return this.reports.find(name);
  }

  @Put(':name')
  rewrite(@Param('name') name: string): Promise<object> {
    return this.reports.rewrite(name);
  }
}

@Module({
  imports: [
    CacheModule.forRoot({ stores: { disk: fileStore({ directory: `.cache/${process.pid}` }) } }),
    CacheInspectorModule.forRoot({ guard: basicAuthGuard({ password: 'sesame' }) }),
  ],
  controllers: [ReportsController],
  providers: [ReportsService],
})
export class AppModule {}
