// Text from the server reaches the document through `textContent` and attributes only.

/** The element that index.html marks with this `data-part`. */
export function part(root: ParentNode, name: string): HTMLElement;
export function part<T extends HTMLElement>(root: ParentNode, name: string, type: new () => T): T;
export function part(root: ParentNode, name: string, type = HTMLElement): HTMLElement {
  const element = root.querySelector(`[data-part="${name}"]`);
  if (element instanceof type) return element;
  throw new Error(`The page has no ${type.name} named "${name}".`);
}

/** A copy of a `<template>`'s element. */
export function stamp(template: string): HTMLElement {
  const { content } = document.getElementById(template) as HTMLTemplateElement;
  return document.importNode(content, true).firstElementChild as HTMLElement;
}

/** Sets the text of parts. Text that is unchanged is left alone, so a selection in it survives. */
export function fill(root: ParentNode, texts: Record<string, string>): void {
  for (const [name, text] of Object.entries(texts)) {
    const element = part(root, name);
    if (element.textContent !== text) element.textContent = text;
  }
}

/** Keeps one element for each key from one refresh to the next, so that focus stays where it is. */
export class List<Item> {
  private elements = new Map<string, HTMLElement>();

  constructor(
    private readonly container: HTMLElement,
    private readonly template: string,
    private readonly keyOf: (item: Item) => string,
    private readonly render: (element: HTMLElement, item: Item) => void,
  ) {}

  show(items: readonly Item[]): void {
    const previous = this.elements;
    this.elements = new Map();
    for (const item of items) {
      const key = this.keyOf(item);
      const element = previous.get(key) ?? stamp(this.template);
      this.elements.set(key, element);
      this.render(element, item);
    }
    for (const [key, element] of previous) if (!this.elements.has(key)) element.remove();
    for (const [index, element] of [...this.elements.values()].entries()) {
      const occupant = this.container.children.item(index);
      if (occupant !== element) this.container.insertBefore(element, occupant);
    }
  }
}

/** Does work that may fail, and tells in `status` how it went. */
export async function report(
  status: HTMLElement,
  work: () => Promise<string | undefined>,
): Promise<void> {
  try {
    status.textContent = (await work()) ?? '';
    status.classList.remove('failed');
  } catch (error) {
    status.textContent = (error as Error).message;
    status.classList.add('failed');
  }
}
