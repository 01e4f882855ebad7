export interface City {
  id: number;
  name: string;
  /** An ISO 3166 code, such as `FR`. */
  country: string;
  lat: number;
  lng: number;
}

export interface NearbyCity extends City {
  distanceKm: number;
}

/** The most places that one search or list returns. */
export const MAX_RESULTS = 20;
