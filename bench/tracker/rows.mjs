// The rows that each database starts with. They are the same in every run.
import { readFileSync } from 'node:fs';
import { range } from '../harness/data.mjs';
import { seeded, zipf } from '../hit-ratio/workloads.mjs';

export const SKEW = 1;
export const USERS = 200;
export const PROJECTS = 20;
export const ISSUES = 2000;
export const LABELS = ['bug', 'feature', 'docs', 'question', 'security', 'performance'];
export const WORDS = (
  'login export search upload billing email timeout crash layout import sync report token ' +
  'webhook filter calendar avatar invoice locale backup theme editor preview archive session ' +
  'sidebar payment keyboard printing migration'
).split(' ');

/** Random choices from a seed. Low ids are the popular ones. */
export function choices(seed) {
  const random = seeded(seed);
  const below = (count) => Math.floor(random() * count);
  const popularId = (count) => {
    const rank = zipf(count, SKEW, random);
    return () => rank() + 1;
  };
  const oneOf = (items) => items[below(items.length)];
  const text = (words) => Array.from({ length: words }, () => oneOf(WORDS)).join(' ');
  const [user, project] = [popularId(USERS), popularId(PROJECTS)];
  /** Up to `most` different results of `choose`. */
  const some = (most, choose) => [...new Set(Array.from({ length: below(most + 1) }, choose))];
  const label = (projectId) => (projectId - 1) * LABELS.length + below(LABELS.length) + 1;
  return { random, below, popularId, oneOf, text, some, user, project, label };
}

const hoursIn = (hours) => new Date(Date.UTC(2024, 0, 1) + hours * 3_600_000).toISOString();

/** The rows of each table. A row's `id` is its place in the list, from 1. */
export function initialRows() {
  const choose = choices(20_240_101);
  const created_at = hoursIn(0);
  const users = range(USERS).map((index) => ({
    username: `user${index + 1}`,
    email: `user${index + 1}@example.com`,
    password_hash: 'x'.repeat(60),
    name: `User ${index + 1}`,
    bio: choose.text(10),
    last_seen_at: created_at,
    created_at,
  }));
  const projects = range(PROJECTS).map((index) => ({
    slug: `project-${index + 1}`,
    name: `Project ${index + 1}`,
    description: choose.text(15),
    owner_id: choose.user(),
    created_at,
  }));
  const memberships = projects.flatMap(({ owner_id }, index) =>
    [...new Set([owner_id, ...range(15).map(choose.user)])].map((user_id) => ({
      project_id: index + 1,
      user_id,
      role: user_id === owner_id ? 'owner' : 'member',
    })),
  );
  const labels = projects.flatMap((_, index) =>
    LABELS.map((name) => ({ project_id: index + 1, name, color: '#336699' })),
  );
  const ofIssues = { issues: [], comments: [], issue_labels: [], votes: [], notifications: [] };
  for (let id = 1; id <= ISSUES; id++) addIssue(ofIssues, id, choose);
  return { users, projects, memberships, labels, ...ofIssues };
}

function addIssue(rows, issue_id, choose) {
  const [project_id, author_id] = [choose.project(), choose.user()];
  const times = { created_at: hoursIn(issue_id), updated_at: hoursIn(issue_id) };
  const voters = choose.some(6, choose.user);
  rows.issues.push({
    project_id,
    author_id,
    assignee_id: choose.random() < 0.6 ? choose.user() : null,
    title: choose.text(4),
    body: choose.text(40),
    status: choose.random() < 0.5 ? 'open' : 'closed',
    vote_count: voters.length,
    ...times,
  });
  for (const user_id of voters) rows.votes.push({ issue_id, user_id });
  for (const label_id of choose.some(3, () => choose.label(project_id)))
    rows.issue_labels.push({ issue_id, label_id });
  for (const commenter of choose.some(8, choose.user))
    rows.comments.push({ issue_id, author_id: commenter, body: choose.text(20), ...times });
  const { created_at } = times;
  const read_at = choose.random() < 0.8 ? created_at : null;
  rows.notifications.push({ user_id: author_id, issue_id, kind: 'comment', read_at, created_at });
}

function insertOf([table, rows]) {
  const literal = (value) => (typeof value === 'string' ? `'${value}'` : String(value));
  const tuples = rows.map((row) => `(${Object.values(row).map(literal)})`);
  return `insert into ${table} (${Object.keys(rows[0])}) values ${tuples};`;
}

/** The SQL that makes the tables and fills them. */
export function databaseSql() {
  const schema = readFileSync(new URL('schema.sql', import.meta.url), 'utf8');
  return [schema, ...Object.entries(initialRows()).map(insertOf), 'analyze'].join('\n');
}
