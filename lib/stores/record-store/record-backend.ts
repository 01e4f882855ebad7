/** Replaces a record in one step. `expiresAt` is a time on the wall clock, or `Infinity`. */
export type WriteBytes = (id: string, bytes: Buffer, expiresAt: number) => Promise<void>;

/** What a `RecordStore` keeps its records in: bytes under the short, safe names of `record-ids.ts`. */
export interface RecordBackend {
  readonly kind: string;
  /** The deadline of one operation of the store, in milliseconds. */
  readonly timeout: number;
  /** Whether a process id in a record can be trusted to mean a process on this machine. */
  readonly local: boolean;
  /** Set if `exclusive` keeps out only the work of this process. */
  readonly locksOneProcess?: boolean;
  /** Names the place in a message. */
  readonly location: string;
  read(id: string): Promise<Buffer | undefined>;
  /** Tells whether there was a record. */
  remove(id: string): Promise<boolean>;
  /**
   * Runs `work` later, and never beside other work under the same lock, if the backend can ensure
   * that. Work that loses its lock before its last write may be run again.
   */
  exclusive<T>(lock: string, work: (write: WriteBytes) => Promise<T>): Promise<T>;
  /** Absent when the backend cannot tell what it holds. */
  readonly catalog?: Catalog;
  close?(): Promise<void>;
}

export interface Catalog {
  /** The ids of the records in a folder and below it. */
  list(folder: string): Promise<string[]>;
  stat(id: string): Promise<{ readonly bytes: number; readonly writtenAt: number } | undefined>;
}
