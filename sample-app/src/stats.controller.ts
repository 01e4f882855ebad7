import { Controller, Get } from '@nestjs/common';
import { CacheService } from 'nestjs-cached';

@Controller('stats')
export class StatsController {
  constructor(private readonly cache: CacheService) {}

  @Get()
  stats(): ReturnType<CacheService['stats']> {
    return this.cache.stats();
  }
}
