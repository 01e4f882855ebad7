import type { Catalog } from '../catalog/catalog.js';
import type { Names, PostgresPlan } from './planner.js';

/** With a schema for each tenant, one text has a plan for each. */
const MAX_PLANS = 64;

const NO_NAMES: Names = { searchPath: undefined, temporary: new Map() };

interface Plans {
  readonly forAnySession: PostgresPlan;
  byNames?: Map<string, PostgresPlan>;
}

/** A statement that reads or writes rows, with its plan for each catalog. */
export class Query {
  private readonly plans = new WeakMap<Catalog, Plans>();
  private knownShape: string | undefined;

  constructor(
    readonly isPrismaRead: boolean,
    private readonly makePlan: (catalog: Catalog, names: Names) => PostgresPlan,
    private readonly makeShape?: () => string,
  ) {}

  /** Its text without values. It is empty if that cannot be given. */
  get shape(): string {
    return (this.knownShape ??= this.makeShape?.() ?? '');
  }

  plan(catalog: Catalog, names = NO_NAMES): PostgresPlan {
    let plans = this.plans.get(catalog);
    if (!plans)
      this.plans.set(catalog, (plans = { forAnySession: this.makePlan(catalog, NO_NAMES) }));
    const { forAnySession } = plans;
    const path = forAnySession.needsSearchPath ? names.searchPath : undefined;
    const temporary =
      names.temporary.size > 0
        ? forAnySession.tableNames.filter((one) => names.temporary.has(one))
        : [];
    if (!path && temporary.length === 0) return forAnySession;

    if (!plans.byNames || plans.byNames.size >= MAX_PLANS) plans.byNames = new Map();
    const certain = temporary.map((one) => names.temporary.get(one)?.isCertain);
    const key = `${path?.join('\0') ?? '\0'}\0\0${temporary.join('\0')}\0${certain.join()}`;
    let plan = plans.byNames.get(key);
    if (plan === undefined) plans.byNames.set(key, (plan = this.makePlan(catalog, names)));
    return plan;
  }
}
