/** The child's next message. Rejects if the child ends first. */
export function nextMessage(child) {
  return new Promise((resolve, reject) => {
    const ended = (code) => reject(new Error(`Process ${child.pid} ended early (${code}).`));
    child.once('exit', ended).once('message', (message) => {
      child.off('exit', ended);
      resolve(message);
    });
  });
}

export function ask(child, question) {
  child.send(question);
  return nextMessage(child);
}
