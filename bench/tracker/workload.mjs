// The requests that every subject gets. They are the same in every run.
import { choices, initialRows, ISSUES, WORDS } from './rows.mjs';

export const WRITE_EVERY = 20;

/** By the service's method: its share of the reads in percent, and a function that makes a path. */
function readsOf(choose, issues) {
  const word = choose.popularId(WORDS.length);
  const status = () => (choose.random() < 0.8 ? 'open' : 'closed');
  const page = () => choose.oneOf([1, 1, 1, 1, 1, 1, 1, 2, 2, 3]);
  const { project } = choose;
  const issue = () => issues.popular().id;
  return {
    projects: [4, () => '/projects'],
    project: [8, () => `/projects/project-${project()}`],
    projectIssues: [15, () => `/projects/${project()}/issues?status=${status()}&page=${page()}`],
    projectStats: [5, () => `/projects/${project()}/stats`],
    projectMembers: [3, () => `/projects/${project()}/members`],
    projectLabels: [3, () => `/projects/${project()}/labels`],
    topIssues: [3, () => `/projects/${project()}/top`],
    recentIssues: [5, () => '/issues/recent'],
    search: [4, () => `/issues/search?text=${WORDS[word() - 1]}`],
    issue: [15, () => `/issues/${issue()}`],
    issueComments: [12, () => `/issues/${issue()}/comments`],
    hasVoted: [3, () => `/issues/${issue()}/vote`],
    labelIssues: [3, () => `/labels/${choose.label(project())}/issues`],
    profile: [3, () => `/users/user${choose.user()}`],
    myIssues: [4, () => '/me/issues'],
    myProjects: [2, () => '/me/projects'],
    myNotifications: [3, () => '/me/notifications'],
    unreadCount: [5, () => '/me/notifications/unread'],
  };
}

/**
 * The same for the writes. Each function makes a write that will succeed. Writes that share a name
 * in `inOrderWith` must be sent one after the other.
 */
function writesOf(choose, issues) {
  const write = (method, path, body) => ({ method, path, body, inOrderWith: [] });
  const about = ({ id }, ...args) => ({ ...write(...args), inOrderWith: [`issue ${id}`] });
  const text = (words) => ({ body: choose.text(words) });
  const takeOne = (items) => items.splice(choose.below(items.length), 1)[0];
  const hasComments = ({ commentIds }) => commentIds.length > 0;

  function createIssue() {
    const projectId = choose.project();
    const labelIds = choose.some(3, () => choose.label(projectId));
    const { id } = issues.add(projectId, [...labelIds]);
    const body = { title: choose.text(4), ...text(40), labelIds };
    // The new issues are made in order, so that each gets the id that later requests expect.
    const inOrderWith = ['new issues', `issue ${id}`];
    return { ...write('POST', `/projects/${projectId}/issues`, body), inOrderWith };
  }

  function editIssue() {
    const issue = issues.existing();
    const field = choose.oneOf(['title', 'status', 'assigneeId']);
    if (field === 'status') issue.status = issue.status === 'open' ? 'closed' : 'open';
    const values = { title: choose.text(4), status: issue.status, assigneeId: choose.user() };
    return about(issue, 'PATCH', `/issues/${issue.id}`, { [field]: values[field] });
  }

  function deleteIssue() {
    const issue = issues.existing();
    issue.isDeleted = true;
    return about(issue, 'DELETE', `/issues/${issue.id}`);
  }

  function vote(userId) {
    const issue = issues.existing(({ voterIds }) => !voterIds.includes(userId));
    issue.voterIds.push(userId);
    return about(issue, 'POST', `/issues/${issue.id}/vote`);
  }

  function addLabel() {
    const issue = issues.existing();
    const labelId = choose.label(issue.projectId);
    if (issue.labelIds.includes(labelId)) return addLabel();
    issue.labelIds.push(labelId);
    return about(issue, 'PUT', `/issues/${issue.id}/labels/${labelId}`);
  }

  function removeLabel() {
    const issue = issues.existing(({ labelIds }) => labelIds.length > 0);
    return about(issue, 'DELETE', `/issues/${issue.id}/labels/${takeOne(issue.labelIds)}`);
  }

  function addComment() {
    const issue = issues.existing();
    return about(issue, 'POST', `/issues/${issue.id}/comments`, text(20));
  }

  function editComment() {
    const issue = issues.existing(hasComments);
    return about(issue, 'PATCH', `/comments/${choose.oneOf(issue.commentIds)}`, text(20));
  }

  function deleteComment() {
    const issue = issues.existing(hasComments);
    return about(issue, 'DELETE', `/comments/${takeOne(issue.commentIds)}`);
  }

  return {
    markSeen: [25, () => write('POST', '/me/seen')],
    editProfile: [1, () => write('PATCH', '/me', { name: choose.text(2) })],
    readNotifications: [5, () => write('POST', '/me/notifications/read')],
    joinProject: [1, () => write('PUT', `/projects/${choose.project()}/members/me`)],
    createIssue: [6, createIssue],
    editIssue: [12, editIssue],
    deleteIssue: [2, deleteIssue],
    vote: [15, vote],
    addLabel: [4, addLabel],
    removeLabel: [2, removeLabel],
    addComment: [20, addComment],
    editComment: [4, editComment],
    deleteComment: [3, deleteComment],
  };
}

/** What a client knows of the issues. The newest are the most popular. */
function knownIssues(choose) {
  const rows = initialRows();
  const all = [];
  const rank = choose.popularId(ISSUES);

  function add(projectId, labelIds, status = 'open') {
    all.push({ id: all.length + 1, projectId, status, labelIds, voterIds: [], commentIds: [] });
    return all.at(-1);
  }

  /** It can be a deleted issue, since links to one are still followed. */
  const popular = () => all.at(-rank());

  function existing(fits = () => true) {
    const issue = popular();
    return !issue.isDeleted && fits(issue) ? issue : existing(fits);
  }

  for (const { project_id, status } of rows.issues) add(project_id, [], status);
  const issueOf = (row) => all[row.issue_id - 1];
  for (const row of rows.issue_labels) issueOf(row).labelIds.push(row.label_id);
  for (const row of rows.votes) issueOf(row).voterIds.push(row.user_id);
  for (const [index, row] of rows.comments.entries()) issueOf(row).commentIds.push(index + 1);
  return { add, popular, existing };
}

/** Each is `{ route, userId, method, path }`. A write also has `body` and `inOrderWith`. */
export function requestsOf(count) {
  const choose = choices(1_234_567);
  const issues = knownIssues(choose);
  const byShare = (routes) =>
    Object.entries(routes).flatMap(([route, [share, make]]) => Array(share).fill({ route, make }));
  const [reads, writes] = [readsOf, writesOf].map((routesOf) => byShare(routesOf(choose, issues)));
  return Array.from({ length: count }, () => {
    const userId = choose.user();
    const isWrite = choose.below(WRITE_EVERY) === 0;
    const { route, make } = choose.oneOf(isWrite ? writes : reads);
    return { route, userId, ...(isWrite ? make(userId) : { method: 'GET', path: make() }) };
  });
}

export const isRead = ({ method }) => method === 'GET';
