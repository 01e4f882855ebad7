import Sequencer from '@jest/test-sequencer';

/** Files that take far longer than their size suggests. */
const SLOW = /[/\\](city-finder|cluster|races|small-heap|soak)\.spec\.ts$/;

/**
 * Starts the slow files first, so that no core idles at the end. Jest learns which they are from an
 * earlier run, and in a fresh clone it goes by size.
 */
export default class SlowFirst extends Sequencer {
  sort(tests) {
    const isSlow = ({ path }) => SLOW.test(path);
    return super.sort(tests).sort((a, b) => isSlow(b) - isSlow(a));
  }
}
