import type { Model } from "../model.js";
import type { Edge, Plan } from "../schema/plan.js";
import { NONE } from "../store/rows.js";
import type { TupleIndex } from "../tuple-index.js";
import type { Asker } from "./asker.js";
import type { CycleFinder } from "./cycle-finder.js";
import { type Lane, RequestLane, StoredLane } from "./lanes.js";
import { Names, type Ref } from "./names.js";

/** What all the sessions of a graph share. */
export interface World {
  readonly model: Model;
  readonly indexes: readonly TupleIndex[];
  /** The types whose tuples are not all in the indexes. */
  readonly partialTypes: ReadonlySet<string>;
  readonly cycles: CycleFinder;
}

/** The union of the stored tuples and the request's, as one asker sees them. Good until an index changes. */
export class View {
  readonly names: Names;
  readonly askerRef: Ref;
  private readonly version: number;
  private readonly planCount: number;
  private readonly lanesByEdge: (readonly Lane[] | undefined)[];
  private readonly askersByEdge: (Ref | undefined)[];

  constructor(
    readonly world: World,
    readonly asker: Asker,
  ) {
    this.version = versionOf(world.indexes);
    this.planCount = world.model.plans.all.length;
    this.lanesByEdge = new Array(world.model.plans.edgeCount);
    this.askersByEdge = new Array(world.model.plans.edgeCount);
    this.names = new Names(largest(world.indexes));
    this.askerRef = this.names.refOf(asker.name);
  }

  get isCurrent(): boolean {
    return this.version === versionOf(this.world.indexes);
  }

  /** One number for a relation of an object. */
  key(plan: Plan, object: Ref): number {
    return object * this.planCount + plan.id;
  }

  lanes(edge: Edge): readonly Lane[] {
    const known = this.lanesByEdge[edge.id];
    if (known) return known;
    const lanes = this.storedLanes(edge);
    const brought = this.asker.tuples.get(edge);
    if (brought) lanes.push(new RequestLane(brought, edge, this.names, this.asker));
    this.lanesByEdge[edge.id] = lanes;
    return lanes;
  }

  storedLanes(edge: Edge): Lane[] {
    const lanes: Lane[] = [];
    for (const index of this.world.indexes) {
      const shelf = index.shelf(edge);
      if (shelf?.size) lanes.push(new StoredLane(index, shelf, edge, this.names, this.asker));
    }
    return lanes;
  }

  /** The subject that stands for the asker on the edge, or `NONE`. */
  askerOn(edge: Edge): Ref {
    const known = this.askersByEdge[edge.id];
    if (known !== undefined) return known;
    const name = this.asker.nameOn(edge);
    const ref = name === this.asker.name ? this.askerRef : name ? this.names.refOf(name) : NONE;
    this.askersByEdge[edge.id] = ref;
    return ref;
  }

  /** Whether there may be tuples on the edge that the graph does not hold. */
  lacks(edge: Edge): boolean {
    const { partialTypes } = this.world;
    return partialTypes.size > 0 && partialTypes.has(edge.objectType);
  }

  /** Whether the graph holds every tuple that could bear on the plan, for this asker. */
  settles(plan: Plan): boolean {
    if (this.world.partialTypes.size === 0) return true;
    for (const step of plan.reads) {
      const matters = step.kind === "hop" ? this.asker.canReach(step.target) : this.asker.nameOn(step.edge);
      if (matters && this.lacks(step.edge)) return false;
    }
    return true;
  }
}

function versionOf(indexes: readonly TupleIndex[]): number {
  let sum = 0;
  for (const index of indexes) sum += index.version;
  return sum;
}

function largest(indexes: readonly TupleIndex[]): TupleIndex | undefined {
  let best = indexes[0];
  for (const index of indexes) if (best && index.size > best.size) best = index;
  return best;
}
