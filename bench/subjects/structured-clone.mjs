export const provider = ({ load }) =>
  class {
    values = new Map();

    async find(key) {
      if (!this.values.has(key)) this.values.set(key, await load(key));
      return structuredClone(this.values.get(key));
    }
  };
