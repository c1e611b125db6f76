import { DIVISION_TUPLES, nameOf, POPULATION, tuplesOf } from "./division.js";
import { Oracle } from "./oracle.js";
import { cycle, Random } from "./random.js";

export interface Person {
  readonly user: string;
  readonly division: number;
  /** The groups that their token names, besides those that the tuples give them. */
  readonly claimed: readonly string[];
  readonly visible: ReadonlySet<string>;
  /** Knows every tuple that bears on them. */
  readonly oracle: Oracle;
}

export interface Question<Asker> {
  readonly asker: Asker;
  readonly document: string;
  readonly isAllowed: boolean;
}

const MOST_DIVISIONS_ASKING = 25;

/** `count` people from all over a corpus of `size` tuples, the divisions taking turns. */
export function peopleOf(size: number, count: number): Person[] {
  const divisions = size / DIVISION_TUPLES;
  const asking = Math.min(divisions, MOST_DIVISIONS_ASKING);
  const headOffice = tuplesOf(0);
  const offices = Array.from({ length: asking }, (_, i) => {
    const division = Math.floor((i * divisions) / asking);
    return { division, oracle: new Oracle([...headOffice, ...(division > 0 ? tuplesOf(division) : [])]) };
  });
  return Array.from({ length: count }, (_, i) => {
    const { division, oracle } = cycle(offices, i);
    const user = nameOf("user", division, Math.floor(i / asking) % POPULATION.user);
    return { user, division, claimed: [], visible: oracle.visibleTo(user), oracle };
  });
}

/** An endless, seeded series in which the people take turns. About half of the answers are yes. */
export function questionsFrom<Asker extends Person>(
  people: readonly Asker[],
  size: number,
): () => Question<Asker> {
  const random = new Random(size);
  const askers = people.map((asker) => ({ asker, visible: [...asker.visible], next: random.below(size) }));
  let turn = 0;

  /** A block, a near miss in their own division, or a document from anywhere. */
  function likelyHidden({ user, division, oracle }: Person): string {
    const blocked = oracle.blockedFor(user);
    if (blocked.length > 0 && random.chance(0.2)) return random.pick(blocked);
    const from = random.chance(0.5) ? division : random.below(size / DIVISION_TUPLES);
    return nameOf("document", from, random.below(POPULATION.document));
  }

  return () => {
    const place = cycle(askers, turn++);
    const { asker, visible } = place;
    // In order, so that nobody is allowed the same document twice before they have seen them all.
    if (visible.length > 0 && random.chance(0.5)) {
      return { asker, document: cycle(visible, place.next++), isAllowed: true };
    }
    for (;;) {
      const document = likelyHidden(asker);
      if (!asker.visible.has(document)) return { asker, document, isAllowed: false };
    }
  };
}
