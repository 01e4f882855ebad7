export const provider = ({ load }) =>
  class {
    async find(arg) {
      return load(arg);
    }
  };
