import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { ConflictException } from '@nestjs/common';
import type { Key } from '../../keys/key.js';
import type { Label } from '../protocol.js';

const CIPHER = 'aes-256-cbc';
const IV_BYTES = 16;

/**
 * Gives keys and tags the text that the page shows, and a reference by which it names them again.
 *
 * A digest would not hide a PIN or an email address, which can be guessed and checked. So a hidden
 * one is encrypted under a secret of this process, with its own MAC as a synthetic IV: the
 * same key always looks the same, and a reference cannot be forged.
 */
export class Labels {
  private readonly macSecret = randomBytes(32);
  private readonly cipherSecret = randomBytes(32);

  constructor(private readonly shown: boolean) {}

  key(key: Key, textOf: (key: Key) => string): Label {
    return this.label(typeof key === 'number' ? `n${key}` : `s${key}`, () => textOf(key));
  }

  tag(tag: string): Label {
    return this.label(`t${tag}`, () => tag);
  }

  keyOf(ref: string): Key {
    const plain = this.open(ref, /^[ns]/);
    return plain.startsWith('n') ? Number(plain.slice(1)) : plain.slice(1);
  }

  tagOf(ref: string): string {
    return this.open(ref, /^t/).slice(1);
  }

  private label(plain: string, text: () => string): Label {
    if (this.shown) return { text: text(), ref: plain };
    // UTF-16 keeps lone surrogates apart.
    const bytes = Buffer.from(plain, 'utf16le');
    const iv = createHmac('sha256', this.macSecret).update(bytes).digest().subarray(0, IV_BYTES);
    const cipher = createCipheriv(CIPHER, this.cipherSecret, iv);
    const ref = Buffer.concat([iv, cipher.update(bytes), cipher.final()]).toString('base64url');
    return { text: `#${iv.toString('hex', 0, 5)}`, ref };
  }

  private open(ref: string, form: RegExp): string {
    const plain = this.shown ? ref : this.decrypt(ref);
    if (form.test(plain) && this.label(plain, () => '').ref === ref) return plain;
    throw new ConflictException(
      'That key or tag was listed by another process, or before a restart. List the entries again.',
    );
  }

  private decrypt(ref: string): string {
    const bytes = Buffer.from(ref, 'base64url');
    try {
      const decipher = createDecipheriv(CIPHER, this.cipherSecret, bytes.subarray(0, IV_BYTES));
      const parts = [decipher.update(bytes.subarray(IV_BYTES)), decipher.final()];
      return Buffer.concat(parts).toString('utf16le');
    } catch {
      return '';
    }
  }
}
