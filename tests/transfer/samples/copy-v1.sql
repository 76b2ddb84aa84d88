PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE rowstream_skips (id VARCHAR(16) NOT NULL, step VARCHAR(100) NOT NULL, part INTEGER NOT NULL, number BIGINT NOT NULL, stage VARCHAR(16) NOT NULL, input TEXT NOT NULL, input_row BIGINT NOT NULL, cause TEXT NOT NULL, PRIMARY KEY (id, step, part, number));
CREATE TABLE rowstream_jobs (id VARCHAR(16) NOT NULL, step VARCHAR(100) NOT NULL, part INTEGER NOT NULL, version INTEGER NOT NULL, job VARCHAR(100) NOT NULL, parameters TEXT NOT NULL, ordinal INTEGER NOT NULL, kind VARCHAR(16) NOT NULL, state VARCHAR(16) NOT NULL, run BIGINT NOT NULL, commits BIGINT NOT NULL, read_count BIGINT NOT NULL, written_count BIGINT NOT NULL, filtered_count BIGINT NOT NULL, skipped_count BIGINT NOT NULL, input TEXT NOT NULL, reader TEXT NOT NULL, sink TEXT NOT NULL, error TEXT NOT NULL, updated_at BIGINT NOT NULL, PRIMARY KEY (id, step, part));
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','',0,1,'rowstream copy','source=["/data/shop.db","","main"]',0,'job','cancelled',7198229424914294634,2,0,0,0,0,'','','','table "b": the job was cancelled; run it again to go on',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','transaction 1',0,1,'rowstream copy','source=["/data/shop.db","","main"]',1,'function','finished',7198229424914294634,1,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','transaction 2',0,1,'rowstream copy','source=["/data/shop.db","","main"]',2,'function','finished',7198229424914294634,1,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','a 677d7f33: created',0,1,'rowstream copy','source=["/data/shop.db","","main"]',0,'note','finished',7198229424914294634,0,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','transaction 3',0,1,'rowstream copy','source=["/data/shop.db","","main"]',3,'function','finished',7198229424914294634,1,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','b bccf913c: created',0,1,'rowstream copy','source=["/data/shop.db","","main"]',0,'note','finished',7198229424914294634,0,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','b bccf913c: next mark 27d84d2283d0cd0a',0,1,'rowstream copy','source=["/data/shop.db","","main"]',0,'note','finished',7198229424914294634,0,0,0,0,0,'rm1.BwoAAAAyMDI0LTAxLTAymhKWMg','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','a 677d7f33: rows since a1a126783966db06',0,1,'rowstream copy','source=["/data/shop.db","","main"]',4,'partitioned','finished',7198229424914294634,1,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','a 677d7f33: rows since a1a126783966db06',1,1,'rowstream copy','source=["/data/shop.db","","main"]',4,'partitioned','finished',7198229424914294634,2,3,3,0,0,'..','0 4d25767f9dce13f5 rs1.BttmOXgmoaEDAAAAAAAAAAIDAAAAAAAAAA125G4','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','transaction 4',0,1,'rowstream copy','source=["/data/shop.db","","main"]',5,'function','finished',7198229424914294634,1,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','a 677d7f33: done since',0,1,'rowstream copy','source=["/data/shop.db","","main"]',0,'note','finished',7198229424914294634,0,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','a 677d7f33: mark 27d84d2283d0cd0a',0,1,'rowstream copy','source=["/data/shop.db","","main"]',0,'note','finished',7198229424914294634,0,0,0,0,0,'rm1.Ah4AAAAAAAAAMR_OoQ','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','b bccf913c: rows since cffa9b1666ae7bbe',0,1,'rowstream copy','source=["/data/shop.db","","main"]',6,'partitioned','running',7198229424914294634,0,0,0,0,0,'','','','',1798132666);
INSERT INTO rowstream_jobs VALUES('9e119908c7cceefb','b bccf913c: rows since cffa9b1666ae7bbe',1,1,'rowstream copy','source=["/data/shop.db","","main"]',6,'partitioned','running',7198229424914294634,1,2,2,0,0,'..','0 4d25767f9dce13f5 rs1.vnuuZhab-s8CAAAAAAAAAAcBAAAAcZX5x5w','','',1798132666);
CREATE TABLE `a` (
    `id` INTEGER NOT NULL,
    `at` INT,
    `note` TEXT DEFAULT 'x',
    PRIMARY KEY (`id`)
);
INSERT INTO a VALUES(1,10,'x');
INSERT INTO a VALUES(2,20,'x');
INSERT INTO a VALUES(3,30,'x');
CREATE TABLE `b` (
    `code` TEXT NOT NULL,
    `at` TEXT,
    `note` TEXT DEFAULT 'x',
    PRIMARY KEY (`code`)
);
INSERT INTO b VALUES('p','2024-01-01','x');
INSERT INTO b VALUES('q','2024-01-02','x');
COMMIT;
