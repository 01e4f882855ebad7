import { readFileSync } from 'node:fs';
import GithubSlugger from 'github-slugger';
import MarkdownIt from 'markdown-it';

const markdown = new MarkdownIt({ html: true });

/** Reads a Markdown file's TypeScript examples and links, each with its line, and its anchors. */
export function readPage(file) {
  const page = { file, examples: [], links: [], anchors: new Set() };
  const slugger = new GithubSlugger();
  const tokens = markdown.parse(readFileSync(file, 'utf8'), {});
  let line = 1;

  tokens.forEach((token, index) => {
    // A table's cell has no position, so it keeps that of its row.
    if (token.map) line = token.map[0] + 1;
    if (token.type === 'fence' && /^\s*(ts|typescript)(\s|$)/.test(token.info)) {
      page.examples.push({ file, line: line + 1, code: token.content });
    }
    if (token.type === 'heading_open') page.anchors.add(slugger.slug(textOf(tokens[index + 1])));
    for (const part of token.children ?? [token]) {
      for (const target of attributes(part, 'href|src')) page.links.push({ line, target });
      for (const anchor of attributes(part, 'id|name')) page.anchors.add(anchor);
      if (part.type.endsWith('break')) line++;
    }
  });
  return page;
}

function textOf({ children }) {
  const words = children.filter(({ type }) => type === 'text' || type === 'code_inline');
  return words.map(({ content }) => content).join('');
}

/** The values of some attributes, whether the token is Markdown or raw HTML. */
function attributes(token, names) {
  const html = token.type.startsWith('html_')
    ? token.content
    : markdown.renderer.renderAttrs(token);
  return [...html.matchAll(new RegExp(`\\s(?:${names})="([^"]*)"`, 'g'))].map(([, value]) => value);
}
