import { applyDecorators } from '@nestjs/common';
import { Transform } from 'class-transformer';
import { IsInt, Matches, Max, Min } from 'class-validator';
import { MAX_RESULTS } from './city.js';

/** Reads a number from its text. Unlike `@Type(() => Number)`, it does not take a blank for 0. */
const Numeric = (): PropertyDecorator =>
  Transform(({ value }: { value: unknown }) =>
    typeof value === 'string' && value.trim() !== '' ? Number(value) : value,
  );

function Between(min: number, max: number): PropertyDecorator {
  const message = `$property must be a number from ${min} to ${max}`;
  return applyDecorators(Numeric(), Min(min, { message }), Max(max, { message }));
}

class Point {
  @Between(-90, 90)
  lat!: number;

  @Between(-180, 180)
  lng!: number;
}

export class NearestQuery extends Point {
  @IsInt()
  @Between(1, MAX_RESULTS)
  limit: number = 5;
}

const CountryCode = (): PropertyDecorator =>
  Matches(/^[A-Z]{2}$/, { message: 'country must be two capital letters' });

export class CountryQuery {
  @CountryCode()
  country!: string;
}

export class NewCity extends Point {
  @Matches(/^\P{Cc}{1,200}$/u, { message: 'name must be 1 to 200 printable characters' })
  name!: string;

  @CountryCode()
  country!: string;
}
