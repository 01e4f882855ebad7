import {
  Column,
  CreateDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
  VirtualColumn,
} from 'typeorm';

@Entity('users')
export class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') username!: string;
  @Column('varchar', { select: false }) email!: string;
  @Column('text', { name: 'password_hash', select: false }) passwordHash!: string;
  @Column('text') name!: string;
  @Column('text') bio!: string;
  @Column('timestamptz', { name: 'last_seen_at' }) lastSeenAt!: Date;
  @CreateDateColumn({ name: 'created_at', type: 'timestamptz' }) createdAt!: Date;
}

@Entity('projects')
export class Project {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') slug!: string;
  @Column('text') name!: string;
  @Column('text') description!: string;
  @CreateDateColumn({ name: 'created_at', type: 'timestamptz' }) createdAt!: Date;
  @ManyToOne(() => User) @JoinColumn({ name: 'owner_id' }) owner!: User;
  @OneToMany(() => Label, (label) => label.project) labels!: Label[];
  @OneToMany(() => Issue, (issue) => issue.project) issues!: Issue[];

  @VirtualColumn('int', {
    select: false,
    query: (alias) => `SELECT COUNT(*) FROM "issues" WHERE "project_id" = ${alias}.id`,
  })
  issueCount!: number;
}

@Entity('memberships')
export class Membership {
  @PrimaryColumn('int', { name: 'project_id' }) projectId!: number;
  @PrimaryColumn('int', { name: 'user_id' }) userId!: number;
  @Column('varchar', { default: 'member' }) role!: string;
  @ManyToOne(() => Project) @JoinColumn({ name: 'project_id' }) project!: Project;
  @ManyToOne(() => User) @JoinColumn({ name: 'user_id' }) user!: User;
}

@Entity('labels')
export class Label {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int', { name: 'project_id' }) projectId!: number;
  @Column('varchar') name!: string;
  @Column('varchar') color!: string;
  @ManyToOne(() => Project) @JoinColumn({ name: 'project_id' }) project!: Project;
}

@Entity('issues')
export class Issue {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int', { name: 'project_id' }) projectId!: number;
  @Column('int', { name: 'author_id' }) authorId!: number;
  @Column('int', { name: 'assignee_id', nullable: true }) assigneeId!: number | null;
  @Column('text') title!: string;
  @Column('text') body!: string;
  @Column('varchar', { default: 'open' }) status!: string;
  @Column('int', { name: 'vote_count', default: 0 }) voteCount!: number;
  @CreateDateColumn({ name: 'created_at', type: 'timestamptz' }) createdAt!: Date;
  @UpdateDateColumn({ name: 'updated_at', type: 'timestamptz' }) updatedAt!: Date;
  @ManyToOne(() => Project) @JoinColumn({ name: 'project_id' }) project!: Project;
  @ManyToOne(() => User) @JoinColumn({ name: 'author_id' }) author!: User;
  @ManyToOne(() => User) @JoinColumn({ name: 'assignee_id' }) assignee!: User | null;
  @OneToMany(() => Comment, (comment) => comment.issue) comments!: Comment[];

  @ManyToMany(() => Label)
  @JoinTable({
    name: 'issue_labels',
    joinColumn: { name: 'issue_id' },
    inverseJoinColumn: { name: 'label_id' },
  })
  labels!: Label[];
}

@Entity('comments')
export class Comment {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int', { name: 'issue_id' }) issueId!: number;
  @Column('int', { name: 'author_id' }) authorId!: number;
  @Column('text') body!: string;
  @CreateDateColumn({ name: 'created_at', type: 'timestamptz' }) createdAt!: Date;
  @UpdateDateColumn({ name: 'updated_at', type: 'timestamptz' }) updatedAt!: Date;
  @ManyToOne(() => Issue) @JoinColumn({ name: 'issue_id' }) issue!: Issue;
  @ManyToOne(() => User) @JoinColumn({ name: 'author_id' }) author!: User;
}

@Entity('votes')
export class Vote {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int', { name: 'issue_id' }) issueId!: number;
  @Column('int', { name: 'user_id' }) userId!: number;
}

@Entity('notifications')
export class Notification {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int', { name: 'user_id' }) userId!: number;
  @Column('int', { name: 'issue_id' }) issueId!: number;
  @Column('varchar') kind!: string;
  @Column('timestamptz', { name: 'read_at', nullable: true }) readAt!: Date | null;
  @CreateDateColumn({ name: 'created_at', type: 'timestamptz' }) createdAt!: Date;
  @ManyToOne(() => Issue) @JoinColumn({ name: 'issue_id' }) issue!: Issue;
}

export const entities = [User, Project, Membership, Label, Issue, Comment, Vote, Notification];
