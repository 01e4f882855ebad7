/** Writes each match of `unsafe` as `%XX` or `%uXXXX`. Stored names depend on this exact output. */
export function percentEscape(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (char) => {
    const code = char.charCodeAt(0).toString(16).toUpperCase();
    return code.length > 2 ? `%u${code}` : `%${code.padStart(2, '0')}`;
  });
}

export function percentUnescape(text: string): string {
  return text.replace(/%(?:u(\w{4})|(\w{2}))/g, (_, long?: string, short?: string) =>
    String.fromCharCode(parseInt(long ?? short ?? '', 16)),
  );
}
