import { relations } from 'drizzle-orm';
import {
  integer,
  pgTable,
  primaryKey,
  serial,
  text,
  timestamp,
  varchar,
} from 'drizzle-orm/pg-core';

const time = (name: string) => timestamp(name, { withTimezone: true });
const createdAt = () => time('created_at').notNull().defaultNow();
const updatedAt = () =>
  time('updated_at')
    .notNull()
    .defaultNow()
    .$onUpdate(() => new Date());

export const users = pgTable('users', {
  id: serial().primaryKey(),
  username: varchar().notNull().unique(),
  email: varchar().notNull().unique(),
  passwordHash: text('password_hash').notNull(),
  name: text().notNull(),
  bio: text().notNull().default(''),
  lastSeenAt: time('last_seen_at').notNull().defaultNow(),
  createdAt: createdAt(),
});

export const projects = pgTable('projects', {
  id: serial().primaryKey(),
  slug: varchar().notNull().unique(),
  name: text().notNull(),
  description: text().notNull(),
  ownerId: integer('owner_id').notNull(),
  createdAt: createdAt(),
});

export const memberships = pgTable(
  'memberships',
  {
    projectId: integer('project_id').notNull(),
    userId: integer('user_id').notNull(),
    role: varchar().notNull().default('member'),
  },
  (table) => [primaryKey({ columns: [table.projectId, table.userId] })],
);

export const issues = pgTable('issues', {
  id: serial().primaryKey(),
  projectId: integer('project_id').notNull(),
  authorId: integer('author_id').notNull(),
  assigneeId: integer('assignee_id'),
  title: text().notNull(),
  body: text().notNull(),
  status: varchar().notNull().default('open'),
  voteCount: integer('vote_count').notNull().default(0),
  createdAt: createdAt(),
  updatedAt: updatedAt(),
});

export const comments = pgTable('comments', {
  id: serial().primaryKey(),
  issueId: integer('issue_id').notNull(),
  authorId: integer('author_id').notNull(),
  body: text().notNull(),
  createdAt: createdAt(),
  updatedAt: updatedAt(),
});

export const labels = pgTable('labels', {
  id: serial().primaryKey(),
  projectId: integer('project_id').notNull(),
  name: varchar().notNull(),
  color: varchar().notNull(),
});

export const issueLabels = pgTable(
  'issue_labels',
  { issueId: integer('issue_id').notNull(), labelId: integer('label_id').notNull() },
  (table) => [primaryKey({ columns: [table.issueId, table.labelId] })],
);

export const votes = pgTable('votes', {
  id: serial().primaryKey(),
  issueId: integer('issue_id').notNull(),
  userId: integer('user_id').notNull(),
});

export const notifications = pgTable('notifications', {
  id: serial().primaryKey(),
  userId: integer('user_id').notNull(),
  issueId: integer('issue_id').notNull(),
  kind: varchar().notNull(),
  readAt: time('read_at'),
  createdAt: createdAt(),
});

export const projectsRelations = relations(projects, ({ one, many }) => ({
  owner: one(users, { fields: [projects.ownerId], references: [users.id] }),
  labels: many(labels),
}));

export const membershipsRelations = relations(memberships, ({ one }) => ({
  project: one(projects, { fields: [memberships.projectId], references: [projects.id] }),
  user: one(users, { fields: [memberships.userId], references: [users.id] }),
}));

export const issuesRelations = relations(issues, ({ one, many }) => ({
  project: one(projects, { fields: [issues.projectId], references: [projects.id] }),
  author: one(users, { fields: [issues.authorId], references: [users.id] }),
  assignee: one(users, { fields: [issues.assigneeId], references: [users.id] }),
  comments: many(comments),
  labels: many(issueLabels),
}));

export const commentsRelations = relations(comments, ({ one }) => ({
  issue: one(issues, { fields: [comments.issueId], references: [issues.id] }),
  author: one(users, { fields: [comments.authorId], references: [users.id] }),
}));

export const labelsRelations = relations(labels, ({ one }) => ({
  project: one(projects, { fields: [labels.projectId], references: [projects.id] }),
}));

export const issueLabelsRelations = relations(issueLabels, ({ one }) => ({
  issue: one(issues, { fields: [issueLabels.issueId], references: [issues.id] }),
  label: one(labels, { fields: [issueLabels.labelId], references: [labels.id] }),
}));

export const notificationsRelations = relations(notifications, ({ one }) => ({
  issue: one(issues, { fields: [notifications.issueId], references: [issues.id] }),
}));
