import type { Catalog } from '../catalog/catalog.js';
import type { Plan } from './plan.js';

/** With a schema for each tenant, one text has a plan for each. */
const MAX_PLANS = 64;

/** A statement that reads or writes rows, with its plan for each catalog. */
export class Query {
  private readonly plans = new WeakMap<Catalog, Map<string, Plan>>();

  constructor(
    readonly isPrismaRead: boolean,
    private readonly makePlan: (catalog: Catalog, searchPath?: readonly string[]) => Plan,
  ) {}

  plan(catalog: Catalog, searchPath: readonly string[] | undefined): Plan {
    const plan = this.planFor(catalog, undefined);
    return plan.needsSearchPath && searchPath ? this.planFor(catalog, searchPath) : plan;
  }

  private planFor(catalog: Catalog, searchPath: readonly string[] | undefined): Plan {
    let plans = this.plans.get(catalog);
    if (!plans || plans.size > MAX_PLANS)
      this.plans.set(catalog, (plans = new Map<string, Plan>()));
    const key = searchPath?.join('\0') ?? '';
    let plan = plans.get(key);
    if (plan === undefined) plans.set(key, (plan = this.makePlan(catalog, searchPath)));
    return plan;
  }
}
