import { createCipheriv, createDecipheriv, createHmac, randomBytes, scryptSync } from 'node:crypto';

const ALGORITHM = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Deriving a key is slow on purpose, and every cache of a store has the same secret. */
const ciphers = new Map<string, Cipher>();

/** Authenticated encryption of one entry, tied to its stored name and to its header. */
export class Cipher {
  private constructor(private readonly key: Buffer) {}

  static for(secret: string): Cipher {
    const cipher = ciphers.get(secret) ?? new Cipher(scryptSync(secret, 'nestjs-cached', 32));
    ciphers.set(secret, cipher);
    return cipher;
  }

  /** Returns the nonce, the ciphertext and the tag, in parts to be joined. */
  encrypt(parts: readonly Uint8Array[], header: Uint8Array, binding: string): Uint8Array[] {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(ALGORITHM, this.keyOf(binding), nonce).setAAD(header);
    return [
      nonce,
      ...parts.map((part) => cipher.update(part)),
      cipher.final(),
      cipher.getAuthTag(),
    ];
  }

  /** Throws unless the bytes were encrypted with the same secret, header and binding. */
  decrypt(bytes: Buffer, header: Uint8Array, binding: string): Buffer {
    const nonce = bytes.subarray(0, NONCE_BYTES);
    const options = { authTagLength: TAG_BYTES };
    const decipher = createDecipheriv(ALGORITHM, this.keyOf(binding), nonce, options);
    decipher.setAAD(header).setAuthTag(bytes.subarray(-TAG_BYTES));
    const plain = decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
    decipher.final();
    return plain;
  }

  /** Random nonces are safe for 2^32 writes per key, which many processes would pass with a single key. */
  private keyOf(binding: string): Buffer {
    return createHmac('sha256', this.key).update(binding, 'utf16le').digest();
  }
}
