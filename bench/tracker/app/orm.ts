import type { DynamicModule, Type } from '@nestjs/common';
import type { Setup } from './setup.js';

/** What the `module.ts` of each folder in orms/ exports. */
export interface Orm {
  /** A module that connects to the database and exports a `TrackerService`. */
  ormModule(setup: Setup): DynamicModule;
  /** The classes in the service's results, for a shared store. */
  classes?: Type[];
}
