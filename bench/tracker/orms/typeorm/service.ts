import { Inject, Injectable } from '@nestjs/common';
import { DataSource, ILike, IsNull } from 'typeorm';
import { Cached } from '../../app/cached.js';
import {
  type IssueChanges,
  type NewIssue,
  PAGE_SIZE,
  SHORT_LIST,
  type TrackerService,
} from '../../app/tracker.service.js';
import {
  Comment,
  Issue,
  Label,
  Membership,
  Notification,
  Project,
  User,
  Vote,
} from './entities.js';

@Injectable()
export class TypeOrmTracker implements TrackerService {
  constructor(@Inject(DataSource) private readonly source: DataSource) {}

  private get manager() {
    return this.source.manager;
  }

  async signedInUser(id: number) {
    return this.manager.findOneBy(User, { id });
  }

  @Cached()
  async projects() {
    return this.manager
      .createQueryBuilder(Project, 'project')
      .addSelect('project.issueCount')
      .leftJoinAndSelect('project.owner', 'owner')
      .orderBy('project.name')
      .getMany();
  }

  @Cached()
  async project(slug: string) {
    return this.manager.findOne(Project, {
      where: { slug },
      relations: { owner: true, labels: true },
      order: { labels: { name: 'ASC' } },
    });
  }

  @Cached()
  async projectIssues(projectId: number, status: string, page: number) {
    const [items, total] = await this.manager.findAndCount(Issue, {
      where: { projectId, status },
      relations: { author: true, labels: true },
      order: { createdAt: 'DESC' },
      skip: (page - 1) * PAGE_SIZE,
      take: PAGE_SIZE,
    });
    // In SQL, this order would make `take` count labels instead of issues.
    for (const { labels } of items) labels.sort((a, b) => a.name.localeCompare(b.name));
    return { items, total };
  }

  @Cached()
  async projectStats(projectId: number) {
    return this.manager
      .createQueryBuilder(Issue, 'issue')
      .select('issue.status', 'status')
      .addSelect('COUNT(*)', 'count')
      .where('issue.projectId = :projectId', { projectId })
      .groupBy('issue.status')
      .orderBy('issue.status')
      .getRawMany();
  }

  @Cached()
  async projectMembers(projectId: number) {
    return this.manager.find(Membership, {
      where: { projectId },
      relations: { user: true },
      order: { userId: 'ASC' },
    });
  }

  @Cached()
  async projectLabels(projectId: number) {
    return this.manager.find(Label, { where: { projectId }, order: { name: 'ASC' } });
  }

  @Cached()
  async topIssues(projectId: number) {
    return this.manager.find(Issue, {
      where: { projectId, status: 'open' },
      order: { voteCount: 'DESC', id: 'DESC' },
      take: SHORT_LIST,
    });
  }

  @Cached()
  async recentIssues() {
    return this.manager.find(Issue, {
      relations: { project: true, author: true },
      order: { createdAt: 'DESC' },
      take: PAGE_SIZE,
    });
  }

  @Cached()
  async search(text: string) {
    return this.manager.find(Issue, {
      where: { title: ILike(`%${text}%`) },
      relations: { project: true },
      order: { createdAt: 'DESC' },
      take: SHORT_LIST,
    });
  }

  @Cached()
  async issue(id: number) {
    return this.manager.findOne(Issue, {
      where: { id },
      relations: { project: true, author: true, assignee: true, labels: true },
      order: { labels: { name: 'ASC' } },
    });
  }

  @Cached()
  async issueComments(issueId: number) {
    return this.manager.find(Comment, {
      where: { issueId },
      relations: { author: true },
      order: { id: 'ASC' },
    });
  }

  @Cached()
  async hasVoted(issueId: number, userId: number) {
    return this.manager.existsBy(Vote, { issueId, userId });
  }

  @Cached()
  async labelIssues(labelId: number) {
    return this.manager.find(Issue, {
      where: { status: 'open', labels: { id: labelId } },
      order: { createdAt: 'DESC' },
      take: PAGE_SIZE,
    });
  }

  @Cached()
  async profile(username: string) {
    return this.manager.findOneBy(User, { username });
  }

  @Cached()
  async myIssues(userId: number) {
    return this.manager.find(Issue, {
      where: { assigneeId: userId, status: 'open' },
      relations: { project: true },
      order: { createdAt: 'DESC' },
      take: PAGE_SIZE,
    });
  }

  @Cached()
  async myProjects(userId: number) {
    return this.manager.find(Membership, {
      where: { userId },
      relations: { project: true },
      order: { projectId: 'ASC' },
    });
  }

  @Cached()
  async myNotifications(userId: number) {
    return this.manager.find(Notification, {
      where: { userId },
      relations: { issue: true },
      order: { createdAt: 'DESC' },
      take: SHORT_LIST,
    });
  }

  @Cached()
  async unreadCount(userId: number) {
    return this.manager.countBy(Notification, { userId, readAt: IsNull() });
  }

  async markSeen(user: User) {
    await this.manager.update(User, user.id, { lastSeenAt: new Date() });
  }

  async editProfile(user: User, name: string) {
    user.name = name;
    return this.manager.save(user);
  }

  async readNotifications(userId: number) {
    await this.manager.update(Notification, { userId, readAt: IsNull() }, { readAt: new Date() });
  }

  async joinProject(projectId: number, userId: number) {
    const membership = { projectId, userId, role: 'member' };
    await this.manager.upsert(Membership, membership, ['projectId', 'userId']);
  }

  async createIssue(projectId: number, authorId: number, { labelIds, ...fields }: NewIssue) {
    const labels = labelIds.map((id) => ({ id }));
    return this.manager.save(
      this.manager.create(Issue, { ...fields, projectId, authorId, labels }),
    );
  }

  async editIssue(id: number, changes: IssueChanges) {
    const issue = await this.manager.findOneByOrFail(Issue, { id });
    return this.manager.save(Object.assign(issue, changes));
  }

  async deleteIssue(id: number) {
    await this.manager.delete(Issue, id);
  }

  async vote(issueId: number, userId: number) {
    await this.source.transaction(async (manager) => {
      await manager.insert(Vote, { issueId, userId });
      await manager.increment(Issue, { id: issueId }, 'voteCount', 1);
    });
  }

  async addLabel(issueId: number, labelId: number) {
    await this.source.createQueryBuilder().relation(Issue, 'labels').of(issueId).add(labelId);
  }

  async removeLabel(issueId: number, labelId: number) {
    await this.source.createQueryBuilder().relation(Issue, 'labels').of(issueId).remove(labelId);
  }

  async addComment(issueId: number, authorId: number, body: string) {
    return this.source.transaction(async (manager) => {
      const issue = await manager.findOneByOrFail(Issue, { id: issueId });
      const comment = await manager.save(manager.create(Comment, { issueId, authorId, body }));
      await manager.insert(Notification, { userId: issue.authorId, issueId, kind: 'comment' });
      return comment;
    });
  }

  async editComment(id: number, body: string) {
    const comment = await this.manager.findOneByOrFail(Comment, { id });
    comment.body = body;
    return this.manager.save(comment);
  }

  async deleteComment(id: number) {
    await this.manager.delete(Comment, id);
  }
}
