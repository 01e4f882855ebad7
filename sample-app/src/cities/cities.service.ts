import { Injectable } from '@nestjs/common';
import { Cached, CacheEvict } from 'nestjs-cached';
import { Database } from '../database.js';
import { MAX_RESULTS, type City, type NearbyCity } from './city.js';

/** The great-circle distance from the point ($1, $2), by the haversine formula. */
const DISTANCE_KM = `2 * 6371 * asin(least(1, sqrt(
  sind((lat - $1) / 2) ^ 2 + cosd(lat) * cosd($1) * sind((lng - $2) / 2) ^ 2
)))`;

@Injectable()
export class CitiesService {
  constructor(private readonly database: Database) {}

  /** Measures the distance to every place, so it is worth doing once per point. */
  @Cached({ ttl: '10m', tags: ['cities'] })
  async nearest(lat: number, lng: number): Promise<NearbyCity[]> {
    return this.database.query<NearbyCity>(
      `SELECT *, ${DISTANCE_KM} AS "distanceKm" FROM cities ORDER BY "distanceKm" LIMIT $3`,
      [lat, lng, MAX_RESULTS],
    );
  }

  /** A new place may be the nearest to any point, so it invalidates every search and response. */
  @CacheEvict({ tags: ['cities'] })
  async add({ name, country, lat, lng }: Omit<City, 'id'>): Promise<City> {
    const [city] = await this.database.query<City>(
      'INSERT INTO cities (name, country, lat, lng) VALUES ($1, $2, $3, $4) RETURNING *',
      [name, country, lat, lng],
    );
    return city;
  }
}
