import { Buffer } from 'node:buffer';

/**
 * Builds a short string from many pieces. With `+`, V8 would make a tree of the pieces, and then
 * flatten the tree when the string is looked up in a Map. That takes about twice as long.
 */
export class TextBuffer {
  private readonly bytes: Buffer;
  private readonly view: DataView;
  private length = 0;

  constructor(private readonly capacity: number) {
    this.bytes = Buffer.alloc(2 * capacity);
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset);
  }

  add(text: string): void {
    const { view, length } = this;
    this.length += text.length;
    if (this.length > this.capacity) return;
    for (let i = 0; i < text.length; i++)
      view.setUint16(2 * (length + i), text.charCodeAt(i), true);
  }

  addCode(code: number): void {
    if (++this.length <= this.capacity) this.view.setUint16(2 * this.length - 2, code, true);
  }

  clear(): void {
    this.length = 0;
  }

  /** The text, or `undefined` if it did not fit. */
  read(): string | undefined {
    const { length } = this;
    return length > this.capacity ? undefined : this.bytes.toString('utf16le', 0, 2 * length);
  }
}
