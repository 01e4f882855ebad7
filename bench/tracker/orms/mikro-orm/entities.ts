import {
  Collection,
  Entity,
  Formula,
  ManyToMany,
  ManyToOne,
  OneToMany,
  type Opt,
  PrimaryKey,
  PrimaryKeyProp,
  Property,
} from '@mikro-orm/postgresql';

@Entity({ tableName: 'users' })
export class User {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'string', unique: true }) username!: string;
  @Property({ type: 'string', unique: true, hidden: true }) email!: string;
  @Property({ type: 'text', hidden: true }) passwordHash!: string;
  @Property({ type: 'text' }) name!: string;
  @Property({ type: 'text' }) bio!: string;
  @Property({ type: 'datetime' }) lastSeenAt!: Date;
  @Property({ type: 'datetime' }) createdAt: Date & Opt = new Date();
}

@Entity({ tableName: 'projects' })
export class Project {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'string', unique: true }) slug!: string;
  @Property({ type: 'text' }) name!: string;
  @Property({ type: 'text' }) description!: string;
  @Property({ type: 'datetime' }) createdAt: Date & Opt = new Date();
  @ManyToOne(() => User) owner!: User;
  @OneToMany(() => Label, 'project', { orderBy: { name: 'asc' } })
  labels = new Collection<Label>(this);

  @Formula((alias) => `(select count(*)::int from issues where project_id = ${alias}.id)`, {
    type: 'integer',
    lazy: true,
  })
  issueCount?: number;
}

@Entity({ tableName: 'memberships' })
export class Membership {
  declare [PrimaryKeyProp]?: ['project', 'user'];
  @ManyToOne(() => Project, { primary: true }) project!: Project;
  @ManyToOne(() => User, { primary: true }) user!: User;
  @Property({ type: 'string' }) role: string & Opt = 'member';
}

@Entity({ tableName: 'labels' })
export class Label {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @ManyToOne(() => Project) project!: Project;
  @Property({ type: 'string' }) name!: string;
  @Property({ type: 'string' }) color!: string;
}

@Entity({ tableName: 'issues' })
export class Issue {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @ManyToOne(() => Project) project!: Project;
  @ManyToOne(() => User) author!: User;
  @ManyToOne(() => User, { nullable: true }) assignee?: User;
  @Property({ type: 'text' }) title!: string;
  @Property({ type: 'text' }) body!: string;
  @Property({ type: 'string' }) status: string & Opt = 'open';
  @Property({ type: 'integer' }) voteCount: number & Opt = 0;
  @Property({ type: 'datetime' }) createdAt: Date & Opt = new Date();
  @Property({ type: 'datetime', onUpdate: () => new Date() }) updatedAt: Date & Opt = new Date();
  @OneToMany(() => Comment, 'issue') comments = new Collection<Comment>(this);

  @ManyToMany({ entity: () => Label, pivotTable: 'issue_labels', orderBy: { name: 'asc' } })
  labels = new Collection<Label>(this);
}

@Entity({ tableName: 'comments' })
export class Comment {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @ManyToOne(() => Issue) issue!: Issue;
  @ManyToOne(() => User) author!: User;
  @Property({ type: 'text' }) body!: string;
  @Property({ type: 'datetime' }) createdAt: Date & Opt = new Date();
  @Property({ type: 'datetime', onUpdate: () => new Date() }) updatedAt: Date & Opt = new Date();
}

@Entity({ tableName: 'votes' })
export class Vote {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @ManyToOne(() => Issue) issue!: Issue;
  @ManyToOne(() => User) user!: User;
}

@Entity({ tableName: 'notifications' })
export class Notification {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @ManyToOne(() => User) user!: User;
  @ManyToOne(() => Issue) issue!: Issue;
  @Property({ type: 'string' }) kind!: string;
  @Property({ type: 'datetime', nullable: true }) readAt?: Date | null;
  @Property({ type: 'datetime' }) createdAt: Date & Opt = new Date();
}

export const entities = [User, Project, Membership, Label, Issue, Comment, Vote, Notification];
