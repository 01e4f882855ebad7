import { readFile, readlink } from 'node:fs/promises';
import { hostname, uptime } from 'node:os';

export interface ProcessIdentity {
  /** The host, and on Linux its boot and the container: where `pid` has its meaning. */
  readonly host: string;
  /** Tells boots apart on other systems. */
  readonly bootedAt: number;
  readonly pid: number;
  /** On Linux, tells the process from a later one with the same id. */
  readonly started?: string;
}

/** How far two readings of one boot time may differ. */
const BOOT_DRIFT = 30_000;

export async function identifyThisProcess(): Promise<ProcessIdentity> {
  const boot = await readFile('/proc/sys/kernel/random/boot_id', 'latin1').catch(() => '');
  const container = await readlink('/proc/self/ns/pid').catch(() => '');
  return {
    host: [hostname(), boot.trim(), container].join(),
    bootedAt: Date.now() - uptime() * 1000,
    pid: process.pid,
    started: (await linuxStatus(process.pid))?.started,
  };
}

/** Asks the operating system. Returns `undefined` for a process that `self` cannot see. */
export async function isRunning(
  other: ProcessIdentity,
  self: ProcessIdentity,
): Promise<boolean | undefined> {
  const rebooted = !other.started && Math.abs(other.bootedAt - self.bootedAt) > BOOT_DRIFT;
  if (other.host !== self.host || rebooted) return undefined;
  const status = await linuxStatus(other.pid);
  if (status) return !status.zombie && status.started === other.started;
  try {
    return process.kill(other.pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

async function linuxStatus(pid: number): Promise<{ zombie: boolean; started: string } | undefined> {
  const text = await readFile(`/proc/${pid}/stat`, 'latin1').catch(() => undefined);
  // The fields after the command's name, which may itself hold spaces and brackets: see proc(5).
  const fields = text?.slice(text.lastIndexOf(')') + 2).split(' ');
  return fields && { zombie: fields[0] === 'Z', started: fields[19] };
}
