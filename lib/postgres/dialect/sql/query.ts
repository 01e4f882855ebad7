import type { Catalog } from '../catalog/catalog.js';
import type { Plan } from '../../../follow/sql/plan.js';

/** With a schema for each tenant, one text has a plan for each. */
const MAX_PLANS = 64;

interface Plans {
  readonly forAnyPath: Plan;
  byPath?: Map<string, Plan>;
}

/** A statement that reads or writes rows, with its plan for each catalog. */
export class Query {
  private readonly plans = new WeakMap<Catalog, Plans>();

  constructor(
    readonly isPrismaRead: boolean,
    private readonly makePlan: (catalog: Catalog, searchPath?: readonly string[]) => Plan,
  ) {}

  plan(catalog: Catalog, searchPath: readonly string[] | undefined): Plan {
    let plans = this.plans.get(catalog);
    if (!plans) this.plans.set(catalog, (plans = { forAnyPath: this.makePlan(catalog) }));
    if (!plans.forAnyPath.needsSearchPath || !searchPath) return plans.forAnyPath;

    if (!plans.byPath || plans.byPath.size >= MAX_PLANS) plans.byPath = new Map();
    const key = searchPath.join('\0');
    let plan = plans.byPath.get(key);
    if (plan === undefined) plans.byPath.set(key, (plan = this.makePlan(catalog, searchPath)));
    return plan;
  }
}
