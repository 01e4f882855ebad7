import { readFileSync } from 'node:fs';
import GithubSlugger from 'github-slugger';
import MarkdownIt from 'markdown-it';

const markdown = new MarkdownIt({ html: true });

/** Reads a Markdown file's blocks of code and links, each with its line, and its anchors. */
export function readPage(file) {
  const page = { file, blocks: [], links: [], anchors: new Set() };
  const slugger = new GithubSlugger();
  const tokens = markdown.parse(readFileSync(file, 'utf8'), {});
  let line = 1;
  let heading = '';

  tokens.forEach((token, index) => {
    // A table's cell has no position, so it keeps that of its row.
    if (token.map) line = token.map[0] + 1;
    if (token.type === 'fence') {
      page.blocks.push({ file, line: line + 1, heading, ...readBlock(token) });
    }
    if (token.type === 'heading_open') {
      heading = textOf(tokens[index + 1]);
      page.anchors.add(slugger.slug(heading));
    }
    for (const part of token.children ?? [token]) {
      for (const target of attributes(part, 'href|src')) page.links.push({ line, target });
      for (const anchor of attributes(part, 'id|name')) page.anchors.add(anchor);
      if (part.type.endsWith('break')) line++;
    }
  });
  return page;
}

/** A block that is a whole file names it in a first comment, or in a title if it has no comments. */
function readBlock({ info, content }) {
  const language = info.trim().split(/\s/)[0].replace('typescript', 'ts');
  const name = /^\/\/ ([\w.-]+\.\w+)\n/.exec(content) ?? /\btitle="([^"]+)"/.exec(info);
  return { language, name: name?.[1], code: content };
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
