import { Injectable } from '@nestjs/common';
import { Cached } from 'nestjs-cached';
import { Pool } from 'pg';
import { MAX_RESULTS, type City, type NearbyCity } from './city.js';

const COLUMNS = 'id, name, country, lat, lng';

/** The great-circle distance from the point ($1, $2), by the haversine formula. */
const DISTANCE_KM = `2 * 6371 * asin(least(1, sqrt(
  sind((lat - $1) / 2) ^ 2 + cosd(lat) * cosd($1) * sind((lng - $2) / 2) ^ 2
)))`;

@Injectable()
export class CitiesService {
  constructor(private readonly pool: Pool) {}

  /** Measures the distance to every place, so it is worth doing once per point. */
  @Cached({ ttl: '10m' })
  async nearest(lat: number, lng: number): Promise<NearbyCity[]> {
    const { rows } = await this.pool.query<NearbyCity>(
      `SELECT ${COLUMNS}, ${DISTANCE_KM} AS "distanceKm" FROM cities ORDER BY "distanceKm" LIMIT $3`,
      [lat, lng, MAX_RESULTS],
    );
    return rows;
  }

  /** A list by its parent. `country` has an index, so a new place in another country leaves it a hit. */
  @Cached({ ttl: '10m' })
  async newestIn(country: string): Promise<City[]> {
    const { rows } = await this.pool.query<City>(
      `SELECT ${COLUMNS} FROM cities WHERE country = $1 ORDER BY id DESC LIMIT $2`,
      [country, MAX_RESULTS],
    );
    return rows;
  }

  /** Needs no decorator: the cache sees the INSERT, and invalidates what the new row can change. */
  async add({ name, country, lat, lng }: Omit<City, 'id'>): Promise<City> {
    const { rows } = await this.pool.query<City>(
      `INSERT INTO cities (name, country, lat, lng) VALUES ($1, $2, $3, $4) RETURNING ${COLUMNS}`,
      [name, country, lat, lng],
    );
    return rows[0];
  }
}
