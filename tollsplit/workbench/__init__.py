"""What `serve --users` adds to the page: logins, the month's reports, and a form for each of a clerk's acts."""
