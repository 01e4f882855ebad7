import { Body, Controller, Get, Post, Query } from '@nestjs/common';
import { CacheResponse } from 'nestjs-cached';
import { CountryQuery, NearestQuery, NewCity } from './cities.dto.js';
import { CitiesService } from './cities.service.js';
import type { City, NearbyCity } from './city.js';

@Controller('cities')
export class CitiesController {
  constructor(private readonly cities: CitiesService) {}

  /** The answer is public, so a request that carries a cookie may have it too. */
  @Get('nearest')
  @CacheResponse({ ttl: '1m', sameForAllUsers: true })
  async nearest(@Query() { lat, lng, limit }: NearestQuery): Promise<NearbyCity[]> {
    // Each limit has a response of its own, and they all share the service's one search.
    const cities = await this.cities.nearest(lat, lng);
    return cities.slice(0, limit);
  }

  @Get()
  @CacheResponse({ ttl: '1m', sameForAllUsers: true })
  newestIn(@Query() { country }: CountryQuery): Promise<City[]> {
    return this.cities.newestIn(country);
  }

  @Post()
  add(@Body() city: NewCity): Promise<City> {
    return this.cities.add(city);
  }
}
