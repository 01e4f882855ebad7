// Preloaded into a process, it answers each message from the parent with the memory in use.
process.on('message', () => {
  globalThis.gc();
  process.send(process.memoryUsage());
});
process.on('disconnect', () => process.exit());
