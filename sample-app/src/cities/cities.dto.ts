import { Transform } from 'class-transformer';
import { IsInt, Matches, Max, Min } from 'class-validator';
import { MAX_RESULTS } from './city.js';

/** Reads a number from its text. Unlike `@Type(() => Number)`, it does not take a blank for 0. */
const Numeric = (): PropertyDecorator =>
  Transform(({ value }: { value: unknown }) =>
    typeof value === 'string' && value.trim() !== '' ? Number(value) : value,
  );

class Point {
  @Numeric()
  @Min(-90)
  @Max(90)
  lat!: number;

  @Numeric()
  @Min(-180)
  @Max(180)
  lng!: number;
}

export class NearestQuery extends Point {
  @Numeric()
  @IsInt()
  @Min(1)
  @Max(MAX_RESULTS)
  limit: number = 5;
}

export class NewCity extends Point {
  @Matches(/^\P{Cc}{1,200}$/u, { message: 'name must be 1 to 200 printable characters' })
  name!: string;

  @Matches(/^[A-Z]{2}$/, { message: 'country must be two capital letters' })
  country!: string;
}
