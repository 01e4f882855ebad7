export const PAGE_SIZE = 20;
export const SHORT_LIST = 10;

export interface SignedInUser {
  id: number;
}

export interface NewIssue {
  title: string;
  body: string;
  labelIds: number[];
}

export interface IssueChanges {
  title?: string;
  status?: string;
  assigneeId?: number;
}

type Result = Promise<unknown>;

/** What each ORM's service does. Every list has a full order, so equal rows give equal answers. */
export abstract class TrackerService {
  /** For the guard. It is not cached. */
  abstract signedInUser(id: number): Promise<SignedInUser | null | undefined>;

  /** Each project with its owner and the number of its issues. */
  abstract projects(): Result;
  /** With its owner and labels. */
  abstract project(slug: string): Result;
  /** A page, newest first, with each issue's author and labels, and the total. */
  abstract projectIssues(projectId: number, status: string, page: number): Result;
  /** The number of issues in each status. */
  abstract projectStats(projectId: number): Result;
  /** With each member's profile. */
  abstract projectMembers(projectId: number): Result;
  abstract projectLabels(projectId: number): Result;
  /** The open issues with the most votes. */
  abstract topIssues(projectId: number): Result;
  /** The newest issues of all projects, with their project and author. */
  abstract recentIssues(): Result;
  /** The newest issues with the text in their title, with their project. */
  abstract search(text: string): Result;
  /** With its project, author, assignee and labels. */
  abstract issue(id: number): Result;
  /** With their authors. */
  abstract issueComments(issueId: number): Result;
  abstract hasVoted(issueId: number, userId: number): Promise<boolean>;
  /** The newest open issues that have the label. */
  abstract labelIssues(labelId: number): Result;
  abstract profile(username: string): Result;
  /** The newest open issues that are assigned to the user, with their project. */
  abstract myIssues(userId: number): Result;
  /** The user's memberships, with their project. */
  abstract myProjects(userId: number): Result;
  /** The newest notifications, with their issue. */
  abstract myNotifications(userId: number): Result;
  abstract unreadCount(userId: number): Promise<number>;

  /** Sets `last_seen_at`. */
  abstract markSeen(user: SignedInUser): Result;
  abstract editProfile(user: SignedInUser, name: string): Result;
  abstract readNotifications(userId: number): Result;
  /** An upsert, since the user may be a member already. */
  abstract joinProject(projectId: number, userId: number): Result;
  abstract createIssue(projectId: number, authorId: number, issue: NewIssue): Result;
  abstract editIssue(id: number, changes: IssueChanges): Result;
  /** The database deletes its comments, labels, votes and notifications. */
  abstract deleteIssue(id: number): Result;
  /** Adds the vote and raises the issue's counter, in one transaction. */
  abstract vote(issueId: number, userId: number): Result;
  abstract addLabel(issueId: number, labelId: number): Result;
  abstract removeLabel(issueId: number, labelId: number): Result;
  /** Also notifies the issue's author, in one transaction. */
  abstract addComment(issueId: number, authorId: number, body: string): Result;
  abstract editComment(id: number, body: string): Result;
  abstract deleteComment(id: number): Result;
}
