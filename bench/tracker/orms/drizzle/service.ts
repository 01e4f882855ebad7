import { Inject, Injectable } from '@nestjs/common';
import { and, asc, count, desc, eq, getTableColumns, ilike, isNull, sql } from 'drizzle-orm';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import { Cached } from '../../app/cached.js';
import {
  type IssueChanges,
  type NewIssue,
  PAGE_SIZE,
  SHORT_LIST,
  type SignedInUser,
  type TrackerService,
} from '../../app/tracker.service.js';
import * as schema from './schema.js';

export const DATABASE = Symbol('database');

const { comments, issueLabels, issues, labels, memberships } = schema;
const { notifications, projects, users, votes } = schema;
const person = { columns: { id: true, username: true, name: true } } as const;
const profile = { columns: { email: false, passwordHash: false } } as const;
const withLabel = {
  columns: {},
  with: { label: true },
  orderBy: asc(issueLabels.labelId),
} as const;

@Injectable()
export class DrizzleTracker implements TrackerService {
  constructor(@Inject(DATABASE) private readonly db: NodePgDatabase<typeof schema>) {}

  async signedInUser(id: number) {
    return this.db.query.users.findFirst({ where: eq(users.id, id) });
  }

  @Cached()
  async projects() {
    return this.db
      .select({
        ...getTableColumns(projects),
        owner: { id: users.id, username: users.username, name: users.name },
        issueCount: this.db.$count(issues, eq(issues.projectId, projects.id)),
      })
      .from(projects)
      .innerJoin(users, eq(users.id, projects.ownerId))
      .orderBy(projects.name);
  }

  @Cached()
  async project(slug: string) {
    return this.db.query.projects.findFirst({
      where: eq(projects.slug, slug),
      with: { owner: person, labels: { orderBy: asc(labels.name) } },
    });
  }

  @Cached()
  async projectIssues(projectId: number, status: string, page: number) {
    const where = and(eq(issues.projectId, projectId), eq(issues.status, status));
    const [items, total] = await Promise.all([
      this.db.query.issues.findMany({
        where,
        with: { author: person, labels: withLabel },
        orderBy: desc(issues.createdAt),
        offset: (page - 1) * PAGE_SIZE,
        limit: PAGE_SIZE,
      }),
      this.db.$count(issues, where),
    ]);
    return { items, total };
  }

  @Cached()
  async projectStats(projectId: number) {
    return this.db
      .select({ status: issues.status, count: count() })
      .from(issues)
      .where(eq(issues.projectId, projectId))
      .groupBy(issues.status)
      .orderBy(issues.status);
  }

  @Cached()
  async projectMembers(projectId: number) {
    return this.db.query.memberships.findMany({
      where: eq(memberships.projectId, projectId),
      with: { user: profile },
      orderBy: asc(memberships.userId),
    });
  }

  @Cached()
  async projectLabels(projectId: number) {
    return this.db.query.labels.findMany({
      where: eq(labels.projectId, projectId),
      orderBy: asc(labels.name),
    });
  }

  @Cached()
  async topIssues(projectId: number) {
    return this.db.query.issues.findMany({
      where: and(eq(issues.projectId, projectId), eq(issues.status, 'open')),
      orderBy: [desc(issues.voteCount), desc(issues.id)],
      limit: SHORT_LIST,
    });
  }

  @Cached()
  async recentIssues() {
    return this.db.query.issues.findMany({
      with: { project: true, author: person },
      orderBy: desc(issues.createdAt),
      limit: PAGE_SIZE,
    });
  }

  @Cached()
  async search(text: string) {
    return this.db.query.issues.findMany({
      where: ilike(issues.title, `%${text}%`),
      with: { project: true },
      orderBy: desc(issues.createdAt),
      limit: SHORT_LIST,
    });
  }

  @Cached()
  async issue(id: number) {
    return this.db.query.issues.findFirst({
      where: eq(issues.id, id),
      with: { project: true, author: person, assignee: person, labels: withLabel },
    });
  }

  @Cached()
  async issueComments(issueId: number) {
    return this.db.query.comments.findMany({
      where: eq(comments.issueId, issueId),
      with: { author: person },
      orderBy: asc(comments.id),
    });
  }

  @Cached()
  async hasVoted(issueId: number, userId: number) {
    const where = and(eq(votes.issueId, issueId), eq(votes.userId, userId));
    return (await this.db.query.votes.findFirst({ where })) !== undefined;
  }

  @Cached()
  async labelIssues(labelId: number) {
    return this.db
      .select(getTableColumns(issues))
      .from(issues)
      .innerJoin(issueLabels, eq(issueLabels.issueId, issues.id))
      .where(and(eq(issueLabels.labelId, labelId), eq(issues.status, 'open')))
      .orderBy(desc(issues.createdAt))
      .limit(PAGE_SIZE);
  }

  @Cached()
  async profile(username: string) {
    return this.db.query.users.findFirst({ where: eq(users.username, username), ...profile });
  }

  @Cached()
  async myIssues(userId: number) {
    return this.db.query.issues.findMany({
      where: and(eq(issues.assigneeId, userId), eq(issues.status, 'open')),
      with: { project: true },
      orderBy: desc(issues.createdAt),
      limit: PAGE_SIZE,
    });
  }

  @Cached()
  async myProjects(userId: number) {
    return this.db.query.memberships.findMany({
      where: eq(memberships.userId, userId),
      with: { project: true },
      orderBy: asc(memberships.projectId),
    });
  }

  @Cached()
  async myNotifications(userId: number) {
    return this.db.query.notifications.findMany({
      where: eq(notifications.userId, userId),
      with: { issue: { columns: { id: true, title: true } } },
      orderBy: desc(notifications.createdAt),
      limit: SHORT_LIST,
    });
  }

  @Cached()
  async unreadCount(userId: number) {
    return this.db.$count(notifications, unreadOf(userId));
  }

  async markSeen({ id }: SignedInUser) {
    await this.db.update(users).set({ lastSeenAt: new Date() }).where(eq(users.id, id));
  }

  async editProfile({ id }: SignedInUser, name: string) {
    await this.db.update(users).set({ name }).where(eq(users.id, id));
  }

  async readNotifications(userId: number) {
    await this.db.update(notifications).set({ readAt: new Date() }).where(unreadOf(userId));
  }

  async joinProject(projectId: number, userId: number) {
    await this.db
      .insert(memberships)
      .values({ projectId, userId })
      .onConflictDoUpdate({
        target: [memberships.projectId, memberships.userId],
        set: { role: 'member' },
      });
  }

  async createIssue(projectId: number, authorId: number, { labelIds, ...fields }: NewIssue) {
    return this.db.transaction(async (tx) => {
      const [issue] = await tx
        .insert(issues)
        .values({ ...fields, projectId, authorId })
        .returning();
      const links = labelIds.map((labelId) => ({ issueId: issue.id, labelId }));
      if (links.length > 0) await tx.insert(issueLabels).values(links);
      return issue;
    });
  }

  async editIssue(id: number, changes: IssueChanges) {
    const [issue] = await this.db.update(issues).set(changes).where(eq(issues.id, id)).returning();
    return issue;
  }

  async deleteIssue(id: number) {
    await this.db.delete(issues).where(eq(issues.id, id));
  }

  async vote(issueId: number, userId: number) {
    await this.db.transaction(async (tx) => {
      await tx.insert(votes).values({ issueId, userId });
      await tx
        .update(issues)
        .set({ voteCount: sql`${issues.voteCount} + 1` })
        .where(eq(issues.id, issueId));
    });
  }

  async addLabel(issueId: number, labelId: number) {
    await this.db.insert(issueLabels).values({ issueId, labelId });
  }

  async removeLabel(issueId: number, labelId: number) {
    await this.db
      .delete(issueLabels)
      .where(and(eq(issueLabels.issueId, issueId), eq(issueLabels.labelId, labelId)));
  }

  async addComment(issueId: number, authorId: number, body: string) {
    return this.db.transaction(async (tx) => {
      const [issue] = await tx.select().from(issues).where(eq(issues.id, issueId));
      const [comment] = await tx.insert(comments).values({ issueId, authorId, body }).returning();
      await tx.insert(notifications).values({ userId: issue.authorId, issueId, kind: 'comment' });
      return comment;
    });
  }

  async editComment(id: number, body: string) {
    const [comment] = await this.db
      .update(comments)
      .set({ body })
      .where(eq(comments.id, id))
      .returning();
    return comment;
  }

  async deleteComment(id: number) {
    await this.db.delete(comments).where(eq(comments.id, id));
  }
}

function unreadOf(userId: number) {
  return and(eq(notifications.userId, userId), isNull(notifications.readAt));
}
