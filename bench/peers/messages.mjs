/** Lets the process at the other end call `methods`, and returns a function that calls its methods. */
export function connect(other, methods) {
  const waiting = new Map();
  let lastId = 0;
  // A message to a process that has ended is lost, and the listener for "exit" reports that.
  const send = (message) => other.send(message, () => undefined);

  other.on('message', async ({ id, method, args, result, error }) => {
    if (method) {
      try {
        send({ id, result: await methods[method](...args) });
      } catch (error) {
        send({ id, error: error.message });
      }
      return;
    }
    const { resolve, reject } = waiting.get(id);
    waiting.delete(id);
    if (error !== undefined) reject(new Error(error));
    else resolve(result);
  });
  other.once('exit', (code) => {
    for (const { reject } of waiting.values()) reject(new Error(`The process ended (${code}).`));
  });

  return (method, ...args) =>
    new Promise((resolve, reject) => {
      waiting.set(++lastId, { resolve, reject });
      send({ id: lastId, method, args });
    });
}
