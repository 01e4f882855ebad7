import { EntityManager, raw, sql, wrap } from '@mikro-orm/postgresql';
import { Inject, Injectable } from '@nestjs/common';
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

/** An entity belongs to one request's EntityManager, so a read returns what its JSON would hold. */
const toObject = (entity: object | null) => entity && wrap(entity).toObject();

@Injectable()
export class MikroOrmTracker implements TrackerService {
  constructor(@Inject(EntityManager) private readonly em: EntityManager) {}

  async signedInUser(id: number) {
    return this.em.findOne(User, id);
  }

  @Cached()
  async projects() {
    const projects = await this.em.findAll(Project, {
      populate: ['owner', 'issueCount'],
      orderBy: { name: 'asc' },
    });
    return projects.map(toObject);
  }

  @Cached()
  async project(slug: string) {
    return toObject(await this.em.findOne(Project, { slug }, { populate: ['owner', 'labels'] }));
  }

  @Cached()
  async projectIssues(project: number, status: string, page: number) {
    const [issues, total] = await this.em.findAndCount(
      Issue,
      { project, status },
      {
        populate: ['author', 'labels'],
        orderBy: { createdAt: 'desc' },
        offset: (page - 1) * PAGE_SIZE,
        limit: PAGE_SIZE,
      },
    );
    return { items: issues.map(toObject), total };
  }

  @Cached()
  async projectStats(project: number) {
    return this.em
      .createQueryBuilder(Issue, 'i')
      .select(['i.status', sql`count(*) as count`])
      .where({ project })
      .groupBy('i.status')
      .orderBy({ status: 'asc' })
      .execute();
  }

  @Cached()
  async projectMembers(project: number) {
    const memberships = await this.em.findAll(Membership, {
      where: { project },
      populate: ['user'],
      orderBy: { user: 'asc' },
    });
    return memberships.map(toObject);
  }

  @Cached()
  async projectLabels(project: number) {
    return (await this.em.find(Label, { project }, { orderBy: { name: 'asc' } })).map(toObject);
  }

  @Cached()
  async topIssues(project: number) {
    const issues = await this.em.findAll(Issue, {
      where: { project, status: 'open' },
      orderBy: { voteCount: 'desc', id: 'desc' },
      limit: SHORT_LIST,
    });
    return issues.map(toObject);
  }

  @Cached()
  async recentIssues() {
    const issues = await this.em.findAll(Issue, {
      populate: ['project', 'author'],
      orderBy: { createdAt: 'desc' },
      limit: PAGE_SIZE,
    });
    return issues.map(toObject);
  }

  @Cached()
  async search(text: string) {
    const issues = await this.em.findAll(Issue, {
      where: { title: { $ilike: `%${text}%` } },
      populate: ['project'],
      orderBy: { createdAt: 'desc' },
      limit: SHORT_LIST,
    });
    return issues.map(toObject);
  }

  @Cached()
  async issue(id: number) {
    return toObject(
      await this.em.findOne(Issue, id, { populate: ['project', 'author', 'assignee', 'labels'] }),
    );
  }

  @Cached()
  async issueComments(issue: number) {
    const comments = await this.em.findAll(Comment, {
      where: { issue },
      populate: ['author'],
      orderBy: { id: 'asc' },
    });
    return comments.map(toObject);
  }

  @Cached()
  async hasVoted(issue: number, user: number) {
    return (await this.em.count(Vote, { issue, user })) > 0;
  }

  @Cached()
  async labelIssues(labelId: number) {
    const issues = await this.em.findAll(Issue, {
      where: { status: 'open', labels: labelId },
      orderBy: { createdAt: 'desc' },
      limit: PAGE_SIZE,
    });
    return issues.map(toObject);
  }

  @Cached()
  async profile(username: string) {
    return toObject(await this.em.findOne(User, { username }));
  }

  @Cached()
  async myIssues(assignee: number) {
    const issues = await this.em.findAll(Issue, {
      where: { assignee, status: 'open' },
      populate: ['project'],
      orderBy: { createdAt: 'desc' },
      limit: PAGE_SIZE,
    });
    return issues.map(toObject);
  }

  @Cached()
  async myProjects(user: number) {
    const memberships = await this.em.findAll(Membership, {
      where: { user },
      populate: ['project'],
      orderBy: { project: 'asc' },
    });
    return memberships.map(toObject);
  }

  @Cached()
  async myNotifications(user: number) {
    const notifications = await this.em.findAll(Notification, {
      where: { user },
      populate: ['issue'],
      orderBy: { createdAt: 'desc' },
      limit: SHORT_LIST,
    });
    return notifications.map(toObject);
  }

  @Cached()
  async unreadCount(user: number) {
    return this.em.count(Notification, { user, readAt: null });
  }

  async markSeen(user: User) {
    user.lastSeenAt = new Date();
    await this.em.flush();
  }

  async editProfile(user: User, name: string) {
    user.name = name;
    await this.em.flush();
    return user;
  }

  async readNotifications(user: number) {
    await this.em.nativeUpdate(Notification, { user, readAt: null }, { readAt: new Date() });
  }

  async joinProject(project: number, user: number) {
    await this.em.upsert(Membership, { project, user, role: 'member' });
  }

  async createIssue(project: number, author: number, { labelIds, ...fields }: NewIssue) {
    const issue = this.em.create(Issue, { ...fields, project, author, labels: labelIds });
    await this.em.flush();
    return issue;
  }

  async editIssue(id: number, { assigneeId, ...changes }: IssueChanges) {
    const issue = await this.em.findOneOrFail(Issue, id);
    this.em.assign(issue, changes);
    if (assigneeId) issue.assignee = this.em.getReference(User, assigneeId);
    await this.em.flush();
    return issue;
  }

  async deleteIssue(id: number) {
    await this.em.remove(this.em.getReference(Issue, id)).flush();
  }

  async vote(issueId: number, user: number) {
    const issue = this.em.getReference(Issue, issueId);
    issue.voteCount = raw('vote_count + 1');
    this.em.create(Vote, { issue, user });
    await this.em.flush();
  }

  async addLabel(issueId: number, labelId: number) {
    const issue = await this.em.findOneOrFail(Issue, issueId, { populate: ['labels'] });
    issue.labels.add(this.em.getReference(Label, labelId));
    await this.em.flush();
  }

  async removeLabel(issueId: number, labelId: number) {
    const issue = await this.em.findOneOrFail(Issue, issueId, { populate: ['labels'] });
    issue.labels.remove(this.em.getReference(Label, labelId));
    await this.em.flush();
  }

  async addComment(issueId: number, author: number, body: string) {
    const issue = await this.em.findOneOrFail(Issue, issueId);
    const comment = this.em.create(Comment, { issue, author, body });
    this.em.create(Notification, { user: issue.author, issue, kind: 'comment' });
    await this.em.flush();
    return comment;
  }

  async editComment(id: number, body: string) {
    const comment = await this.em.findOneOrFail(Comment, id);
    comment.body = body;
    await this.em.flush();
    return comment;
  }

  async deleteComment(id: number) {
    await this.em.remove(this.em.getReference(Comment, id)).flush();
  }
}
