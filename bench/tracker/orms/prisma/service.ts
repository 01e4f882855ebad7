import { Inject, Injectable } from '@nestjs/common';
import { Cached } from '../../app/cached.js';
import {
  type IssueChanges,
  type NewIssue,
  PAGE_SIZE,
  SHORT_LIST,
  type SignedInUser,
  type TrackerService,
} from '../../app/tracker.service.js';
import { PrismaClient } from './.cache/client.js';

const person = { select: { id: true, username: true, name: true } } as const;
const profile = { omit: { email: true, passwordHash: true } } as const;
const labels = { include: { label: true }, orderBy: { labelId: 'asc' } } as const;

@Injectable()
export class PrismaTracker implements TrackerService {
  constructor(@Inject(PrismaClient) private readonly prisma: PrismaClient) {}

  async signedInUser(id: number) {
    return this.prisma.user.findUnique({ where: { id } });
  }

  @Cached()
  async projects() {
    return this.prisma.project.findMany({
      include: { owner: person, _count: { select: { issues: true } } },
      orderBy: { name: 'asc' },
    });
  }

  @Cached()
  async project(slug: string) {
    return this.prisma.project.findUnique({
      where: { slug },
      include: { owner: person, labels: { orderBy: { name: 'asc' } } },
    });
  }

  @Cached()
  async projectIssues(projectId: number, status: string, page: number) {
    const where = { projectId, status };
    const [items, total] = await this.prisma.$transaction([
      this.prisma.issue.findMany({
        where,
        include: { author: person, labels },
        orderBy: { createdAt: 'desc' },
        skip: (page - 1) * PAGE_SIZE,
        take: PAGE_SIZE,
      }),
      this.prisma.issue.count({ where }),
    ]);
    return { items, total };
  }

  @Cached()
  async projectStats(projectId: number) {
    return this.prisma.issue.groupBy({
      by: ['status'],
      where: { projectId },
      _count: true,
      orderBy: { status: 'asc' },
    });
  }

  @Cached()
  async projectMembers(projectId: number) {
    return this.prisma.membership.findMany({
      where: { projectId },
      include: { user: profile },
      orderBy: { userId: 'asc' },
    });
  }

  @Cached()
  async projectLabels(projectId: number) {
    return this.prisma.label.findMany({ where: { projectId }, orderBy: { name: 'asc' } });
  }

  @Cached()
  async topIssues(projectId: number) {
    return this.prisma.issue.findMany({
      where: { projectId, status: 'open' },
      orderBy: [{ voteCount: 'desc' }, { id: 'desc' }],
      take: SHORT_LIST,
    });
  }

  @Cached()
  async recentIssues() {
    return this.prisma.issue.findMany({
      include: { project: true, author: person },
      orderBy: { createdAt: 'desc' },
      take: PAGE_SIZE,
    });
  }

  @Cached()
  async search(text: string) {
    return this.prisma.issue.findMany({
      where: { title: { contains: text, mode: 'insensitive' } },
      include: { project: true },
      orderBy: { createdAt: 'desc' },
      take: SHORT_LIST,
    });
  }

  @Cached()
  async issue(id: number) {
    return this.prisma.issue.findUnique({
      where: { id },
      include: { project: true, author: person, assignee: person, labels },
    });
  }

  @Cached()
  async issueComments(issueId: number) {
    return this.prisma.comment.findMany({
      where: { issueId },
      include: { author: person },
      orderBy: { id: 'asc' },
    });
  }

  @Cached()
  async hasVoted(issueId: number, userId: number) {
    const where = { issueId_userId: { issueId, userId } };
    return (await this.prisma.vote.findUnique({ where })) !== null;
  }

  @Cached()
  async labelIssues(labelId: number) {
    return this.prisma.issue.findMany({
      where: { status: 'open', labels: { some: { labelId } } },
      orderBy: { createdAt: 'desc' },
      take: PAGE_SIZE,
    });
  }

  @Cached()
  async profile(username: string) {
    return this.prisma.user.findUnique({ where: { username }, ...profile });
  }

  @Cached()
  async myIssues(userId: number) {
    return this.prisma.issue.findMany({
      where: { assigneeId: userId, status: 'open' },
      include: { project: true },
      orderBy: { createdAt: 'desc' },
      take: PAGE_SIZE,
    });
  }

  @Cached()
  async myProjects(userId: number) {
    return this.prisma.membership.findMany({
      where: { userId },
      include: { project: true },
      orderBy: { projectId: 'asc' },
    });
  }

  @Cached()
  async myNotifications(userId: number) {
    return this.prisma.notification.findMany({
      where: { userId },
      include: { issue: { select: { id: true, title: true } } },
      orderBy: { createdAt: 'desc' },
      take: SHORT_LIST,
    });
  }

  @Cached()
  async unreadCount(userId: number) {
    return this.prisma.notification.count({ where: { userId, readAt: null } });
  }

  async markSeen({ id }: SignedInUser) {
    await this.prisma.user.update({ where: { id }, data: { lastSeenAt: new Date() } });
  }

  async editProfile({ id }: SignedInUser, name: string) {
    return this.prisma.user.update({ where: { id }, data: { name }, ...profile });
  }

  async readNotifications(userId: number) {
    await this.prisma.notification.updateMany({
      where: { userId, readAt: null },
      data: { readAt: new Date() },
    });
  }

  async joinProject(projectId: number, userId: number) {
    await this.prisma.membership.upsert({
      where: { projectId_userId: { projectId, userId } },
      create: { projectId, userId },
      update: { role: 'member' },
    });
  }

  async createIssue(projectId: number, authorId: number, { labelIds, ...fields }: NewIssue) {
    const create = labelIds.map((labelId) => ({ labelId }));
    return this.prisma.issue.create({
      data: { ...fields, projectId, authorId, labels: { create } },
    });
  }

  async editIssue(id: number, changes: IssueChanges) {
    return this.prisma.issue.update({ where: { id }, data: changes });
  }

  async deleteIssue(id: number) {
    await this.prisma.issue.delete({ where: { id } });
  }

  async vote(issueId: number, userId: number) {
    await this.prisma.$transaction([
      this.prisma.vote.create({ data: { issueId, userId } }),
      this.prisma.issue.update({ where: { id: issueId }, data: { voteCount: { increment: 1 } } }),
    ]);
  }

  async addLabel(issueId: number, labelId: number) {
    await this.prisma.issueLabel.create({ data: { issueId, labelId } });
  }

  async removeLabel(issueId: number, labelId: number) {
    await this.prisma.issueLabel.delete({ where: { issueId_labelId: { issueId, labelId } } });
  }

  async addComment(issueId: number, authorId: number, body: string) {
    return this.prisma.$transaction(async (tx) => {
      const issue = await tx.issue.findUniqueOrThrow({ where: { id: issueId } });
      const comment = await tx.comment.create({ data: { issueId, authorId, body } });
      await tx.notification.create({ data: { userId: issue.authorId, issueId, kind: 'comment' } });
      return comment;
    });
  }

  async editComment(id: number, body: string) {
    return this.prisma.comment.update({ where: { id }, data: { body } });
  }

  async deleteComment(id: number) {
    await this.prisma.comment.delete({ where: { id } });
  }
}
