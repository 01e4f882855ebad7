import { All, Controller, Req, Res, type Type } from '@nestjs/common';
import { CacheResponse, type CacheResponseOptions, type RouteRequest } from '../../lib/index.js';
import type { Response } from './harness.js';

type Handle = (request: RouteRequest, response: Response, run: number) => unknown;

/** A controller that answers every method on `/` and `/:id`, by default with the number of its run. */
export function probe(options?: CacheResponseOptions, handle: Handle = (_q, _s, run) => ({ run })) {
  @Controller()
  class Probe {
    static runs = 0;

    @All(['', ':id'])
    answer(@Req() request: unknown, @Res({ passthrough: true }) response: unknown) {
      return handle(request as RouteRequest, response as Response, ++Probe.runs);
    }
  }
  if (options) CacheResponse(options)(Probe);
  return Probe as Type & { runs: number };
}
